/* The part of CUDA that neurodsl uses, for the C++ compiler. harness.cpp runs the grids on the CPU. */
#ifndef HARNESS_CUDA_RUNTIME_H
#define HARNESS_CUDA_RUNTIME_H

#include <cmath>
#include <cstddef>
#include <tuple>
#include <utility>

#define __host__
#define __device__
#define __global__
#define __shared__ static /* one block runs at a time */

#pragma GCC visibility push(hidden)

struct dim3 {
    unsigned x;
    dim3(unsigned x = 1) : x(x) {}
};
extern dim3 threadIdx, blockIdx, gridDim;

enum cudaError_t {
    cudaSuccess,
    cudaErrorInvalidValue,
    cudaErrorMemoryAllocation,
    cudaErrorInvalidConfiguration,
    cudaErrorStubLibrary,
    cudaErrorInsufficientDriver,
    cudaErrorNoDevice,
    cudaErrorNoKernelImageForDevice,
    cudaErrorUnsupportedPtxVersion,
    cudaErrorLaunchFailure,
};
enum cudaMemcpyKind { cudaMemcpyHostToDevice, cudaMemcpyDeviceToHost };

const char *cudaGetErrorString(cudaError_t status);
cudaError_t cudaGetDeviceCount(int *count);
cudaError_t cudaMemGetInfo(size_t *available, size_t *total);
cudaError_t cudaMalloc(void **memory, size_t bytes);
cudaError_t cudaFree(void *memory);
cudaError_t cudaMemcpy(void *to, const void *from, size_t bytes, cudaMemcpyKind kind);

void __syncthreads();
int atomicAdd(int *place, int value);
float atomicAdd(float *place, float value);
double atomicAdd(double *place, double value);
unsigned long long atomicOr(unsigned long long *place, unsigned long long value);
unsigned long long atomicMin(unsigned long long *place, unsigned long long value);
/* A load that is meant to race, so it goes unchecked. `noipa` keeps gcc from moving it into the caller. */
__attribute__((no_sanitize_address, noipa)) inline unsigned long long __ldcg(const unsigned long long *place) {
    return *place;
}
inline int __ffsll(long long x) { return __builtin_ffsll(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }

/* `run` is called in each thread, with a copy of the `bytes` at `arguments`. */
cudaError_t harness_enqueue(dim3 grid, dim3 block, void (*run)(const void *), const void *arguments, size_t bytes);

template <typename... Arguments, size_t... n>
cudaError_t harness_launch(void (*kernel)(Arguments...), dim3 grid, dim3 block, void **places,
                           std::index_sequence<n...>) {
    const auto call = [kernel, copies = std::make_tuple(*(Arguments *)places[n]...)] {
        kernel(std::get<n>(copies)...);
    };
    const auto run = [](const void *stored) { (*(decltype(call) *)stored)(); };
    return harness_enqueue(grid, block, run, &call, sizeof call);
}

template <typename... Arguments>
cudaError_t cudaLaunchKernel(void (*kernel)(Arguments...), dim3 grid, dim3 block, void **places, size_t, void *) {
    return harness_launch(kernel, grid, block, places, std::index_sequence_for<Arguments...>());
}

#pragma GCC visibility pop

#endif
