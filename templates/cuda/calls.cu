/* Every call to CUDA, checked. */
#include <stdio.h>

#include <cuda_runtime.h>

#include "nd_cuda.h"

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
    default: return NULL;
    }
}

static void check(nd_device *device, cudaError_t status, const char *doing) {
    nd_failure *failure = &device->failure;
    if (status == cudaSuccess || failure->kind) return;
    failure->kind = status == cudaErrorMemoryAllocation ? ND_NO_MEMORY : ND_FAILED_RUN;
    if (explanation(status)) snprintf(failure->message, sizeof failure->message, "%s", explanation(status));
    else
        snprintf(failure->message, sizeof failure->message, "CUDA failed in %s: %s", doing, cudaGetErrorString(status));
}

void nd_cuda_start(nd_device *device) {
    int count = 0;
    check(device, cudaGetDeviceCount(&count), "looking for a device");
    if (!count) check(device, cudaErrorNoDevice, "looking for a device");
}

double nd_cuda_free_bytes(nd_device *device) {
    size_t available = 0, total = 0;
    if (!device->failure.kind) check(device, cudaMemGetInfo(&available, &total), "starting the device");
    return (double)available;
}

void *nd_cuda_allocate(nd_device *device, size_t bytes) {
    void *memory = NULL;
    if (!device->failure.kind) check(device, cudaMalloc(&memory, bytes ? bytes : 1), "allocating memory");
    return device->failure.kind ? NULL : memory;
}

void nd_cuda_release(nd_device *device, void *memory) {
    if (memory) check(device, cudaFree(memory), "freeing memory");
}

void nd_cuda_fill(nd_device *device, void *memory, int byte, size_t bytes) {
    if (!device->failure.kind && bytes) check(device, cudaMemset(memory, byte, bytes), "clearing memory");
}

void nd_cuda_send(nd_device *device, void *to, const void *from, size_t bytes) {
    if (!device->failure.kind && bytes)
        check(device, cudaMemcpy(to, from, bytes, cudaMemcpyHostToDevice), "copying to the device");
}

void nd_cuda_fetch(nd_device *device, void *to, const void *from, size_t bytes) {
    if (!device->failure.kind && bytes)
        check(device, cudaMemcpy(to, from, bytes, cudaMemcpyDeviceToHost), "a kernel, or copying its results");
}

void nd_cuda_copy(nd_device *device, void *to, const void *from, size_t bytes) {
    if (!device->failure.kind && bytes)
        check(device, cudaMemcpy(to, from, bytes, cudaMemcpyDeviceToDevice), "copying on the device");
}

/* ---- Launching ---- */

static void launch_kernel(nd_device *device, nd_stage *kernel, nd_grid grid, int64_t steps, cudaStream_t stream) {
    if (device->failure.kind || !grid.thread_blocks) return;
    nd_launch launch = device->launch;
    launch.members = grid.members;
    launch.steps = steps;
    void *arguments[] = {&launch};
    check(device, cudaLaunchKernel(kernel, dim3((unsigned)grid.thread_blocks), dim3(ND_THREADS), arguments, 0, stream),
          "launching a kernel");
}

static void launch_stages(nd_device *device, int64_t steps, cudaStream_t stream) {
    for (int stage = 0; stage < nd_device_model.stages; stage++)
        launch_kernel(device, nd_device_model.stage[stage], device->grids[stage], steps, stream);
}

static __global__ void move_calendar_on(nd_launch launch) {
    if (threadIdx.x == 0) launch.progress->calendar.step += launch.steps;
}

/* It is captured in a stream of its own, so that other threads of the host may go on using the device meanwhile. */
static void make_graph(nd_device *device) {
    const char *doing = "making a graph";
    cudaStream_t stream = NULL;
    cudaGraph_t graph = NULL;
    cudaGraphExec_t ready = NULL;
    check(device, cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), doing);
    if (device->failure.kind) return;
    check(device, cudaStreamBeginCapture(stream, cudaStreamCaptureModeThreadLocal), doing);
    for (int step = 0; step < ND_STEPS_IN_GRAPH; step++) launch_stages(device, step, stream);
    launch_kernel(device, move_calendar_on, nd_grid{NULL, 1}, ND_STEPS_IN_GRAPH, stream);
    check(device, cudaStreamEndCapture(stream, &graph), doing);
    if (!device->failure.kind) check(device, cudaGraphInstantiateWithFlags(&ready, graph, 0), doing);
    if (graph) check(device, cudaGraphDestroy(graph), doing);
    check(device, cudaStreamDestroy(stream), doing);
    device->graph = ready;
}

void nd_cuda_forget_graph(nd_device *device) {
    if (device->graph) check(device, cudaGraphExecDestroy((cudaGraphExec_t)device->graph), "freeing a graph");
    device->graph = NULL;
}

void nd_cuda_take_steps(nd_device *device, int64_t steps) {
    if (nd_device_model.in_registers) return launch_stages(device, steps, NULL);
    if (steps >= ND_STEPS_IN_GRAPH && !device->graph && !device->failure.kind) make_graph(device);
    for (; steps >= ND_STEPS_IN_GRAPH && !device->failure.kind; steps -= ND_STEPS_IN_GRAPH)
        check(device, cudaGraphLaunch((cudaGraphExec_t)device->graph, NULL), "launching a graph");
    for (int64_t step = 0; step < steps; step++) launch_stages(device, step, NULL);
}
