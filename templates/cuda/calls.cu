/* Every call to CUDA, checked. */
#include <stdio.h>

#include "nd_launch.cuh"

static const char *explanation(cudaError_t status) {
    switch (status) {
    case cudaErrorInsufficientDriver:
    case cudaErrorStubLibrary:
        return "there is no NVIDIA driver, or it is older than this CUDA toolkit\n"
               "  hint: install or update the driver, or choose the target openmp";
    case cudaErrorNoDevice:
        return "there is no CUDA device\n  hint: check CUDA_VISIBLE_DEVICES, or choose the target openmp";
    case cudaErrorNoKernelImageForDevice:
    case cudaErrorUnsupportedPtxVersion:
        return "the model was compiled for another kind of GPU\n"
               "  hint: compile it again with the --arch that `neurodsl doctor` shows";
    case cudaErrorMemoryAllocation:
        return "the GPU is out of memory\n  hint: make the network smaller, or use single precision";
    default:
        return NULL;
    }
}

void nd_check(nd_device *device, cudaError_t status, const char *doing) {
    nd_failure *failure = &device->failure;
    if (status == cudaSuccess || failure->kind) return;
    failure->kind = status == cudaErrorMemoryAllocation ? ND_NO_MEMORY : ND_FAILED_RUN;
    if (explanation(status)) snprintf(failure->message, sizeof failure->message, "%s", explanation(status));
    else
        snprintf(failure->message, sizeof failure->message, "CUDA failed in %s: %s", doing, cudaGetErrorString(status));
}

void nd_cuda_start(nd_device *device) {
    int count = 0;
    nd_check(device, cudaGetDeviceCount(&count), "looking for a device");
    if (!count) nd_check(device, cudaErrorNoDevice, "looking for a device");
}

double nd_cuda_free_bytes(nd_device *device) {
    size_t available = 0, total = 0;
    if (!device->failure.kind) nd_check(device, cudaMemGetInfo(&available, &total), "starting the device");
    return (double)available;
}

void *nd_cuda_allocate(nd_device *device, size_t bytes) {
    void *memory = NULL;
    if (!device->failure.kind) nd_check(device, cudaMalloc(&memory, bytes ? bytes : 1), "allocating memory");
    return device->failure.kind ? NULL : memory;
}

void nd_cuda_release(nd_device *device, void *memory) {
    if (memory) nd_check(device, cudaFree(memory), "freeing memory");
}

void nd_cuda_send(nd_device *device, void *to, const void *from, size_t bytes) {
    if (!device->failure.kind && bytes)
        nd_check(device, cudaMemcpy(to, from, bytes, cudaMemcpyHostToDevice), "copying to the device");
}

void nd_cuda_fetch(nd_device *device, void *to, const void *from, size_t bytes) {
    if (!device->failure.kind && bytes)
        nd_check(device, cudaMemcpy(to, from, bytes, cudaMemcpyDeviceToHost), "a kernel, or copying its results");
}

/* The host does not know how many spikes a step has, so their kernels get a grid that suits a busy step. */
static int64_t threads_for(const nd_device_part *whole, nd_extent extent) {
    const nd_part *part = &whole->part;
    const int64_t neurons = part->neurons.last,
                  sources = nd_last_source(&whole->synapses) - nd_first_source(&whole->synapses);
    switch (extent) {
    case ND_ELEMENTS:
        return part->neurons.end;
    case ND_NEURONS:
        return neurons;
    case ND_ROWS:
        return sources * ND_WARP;
    case ND_SPIKES:
        return ND_THREADS * (1 + (sources > neurons ? sources : neurons) / 256);
    default:
        return ND_THREADS;
    }
}

void nd_launch(nd_device *device, nd_device_kernel *kernel, int block, nd_extent extent, int64_t step) {
    const int64_t threads = threads_for(&device->blocks[block].copy, extent);
    nd_start_kernel(device, kernel, threads, &device->parts[block].part, step);
}
