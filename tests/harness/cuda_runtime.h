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
#define __shared__ /* such a variable is static, and one block runs at a time */

#pragma GCC visibility push(hidden)

struct dim3 {
    unsigned x;
    dim3(unsigned x = 1) : x(x) {}
};
struct __attribute__((aligned(16), may_alias)) uint4 {
    unsigned x, y, z, w;
};
/* It is copied in one access, as on a GPU. The C++ compiler would take it apart. */
struct alignas(16) ulonglong2 {
    unsigned long long x, y;
    ulonglong2(unsigned long long x, unsigned long long y) : x(x), y(y) {}
    ulonglong2(const ulonglong2 &other) { *this = other; }
    ulonglong2 &operator=(const ulonglong2 &other);
};
inline ulonglong2 make_ulonglong2(unsigned long long x, unsigned long long y) { return {x, y}; }

#ifdef __CUDACC__ /* a call that the compiler may drop costs less than a watched load */
__attribute__((const)) dim3 harness_thread(), harness_block();
#define threadIdx harness_thread()
#define blockIdx harness_block()
#endif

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
enum cudaMemcpyKind { cudaMemcpyHostToDevice, cudaMemcpyDeviceToHost, cudaMemcpyDeviceToDevice };
enum { cudaStreamNonBlocking = 1 };
enum cudaStreamCaptureMode { cudaStreamCaptureModeThreadLocal };
typedef struct HarnessStream *cudaStream_t;
typedef struct HarnessGraph *cudaGraph_t, *cudaGraphExec_t;

const char *cudaGetErrorString(cudaError_t status);
cudaError_t cudaGetDeviceCount(int *count);
cudaError_t cudaMemGetInfo(size_t *available, size_t *total);
cudaError_t cudaMalloc(void **memory, size_t bytes);
cudaError_t cudaFree(void *memory);
cudaError_t cudaMemset(void *memory, int byte, size_t bytes);
cudaError_t cudaMemcpy(void *to, const void *from, size_t bytes, cudaMemcpyKind kind);

/* A stream other than the default one serves only to capture a graph. */
cudaError_t cudaStreamCreateWithFlags(cudaStream_t *stream, unsigned flags);
cudaError_t cudaStreamDestroy(cudaStream_t stream);
cudaError_t cudaStreamBeginCapture(cudaStream_t stream, cudaStreamCaptureMode mode);
cudaError_t cudaStreamEndCapture(cudaStream_t stream, cudaGraph_t *graph);
cudaError_t cudaGraphInstantiateWithFlags(cudaGraphExec_t *ready, cudaGraph_t graph, unsigned long long flags);
cudaError_t cudaGraphLaunch(cudaGraphExec_t ready, cudaStream_t stream);
cudaError_t cudaGraphDestroy(cudaGraph_t graph);
cudaError_t cudaGraphExecDestroy(cudaGraphExec_t ready);

void __syncthreads();
void __syncwarp(unsigned lanes = ~0u);
void __threadfence();
unsigned __ballot_sync(unsigned lanes, int vote);
unsigned long long __shfl_sync(unsigned lanes, unsigned long long value, int from);

int atomicAdd(int *place, int value);
float atomicAdd(float *place, float value);
double atomicAdd(double *place, double value);
unsigned long long atomicAdd(unsigned long long *place, unsigned long long value);
int atomicExch(int *place, int value);
unsigned atomicExch(unsigned *place, unsigned value);
unsigned long long atomicMin(unsigned long long *place, unsigned long long value);
unsigned long long __ldcg(const unsigned long long *place); /* a load that may race with atomic operations */

inline long long __double_as_longlong(double x) { return __builtin_bit_cast(long long, x); }
inline double __longlong_as_double(long long x) { return __builtin_bit_cast(double, x); }
inline int __ffs(int x) { return __builtin_ffs(x); }
inline int __popc(unsigned x) { return __builtin_popcount(x); }

/* `run` is called in each thread, with a copy of the `bytes` at `arguments`. */
cudaError_t harness_enqueue(const void *kernel, dim3 grid, dim3 block, void (*run)(const void *), const void *arguments,
                            size_t bytes, cudaStream_t stream);

template <typename... Arguments, size_t... n>
cudaError_t harness_launch(void (*kernel)(Arguments...), dim3 grid, dim3 block, void **places, cudaStream_t stream,
                           std::index_sequence<n...>) {
    const auto call = [kernel, copies = std::make_tuple(*(Arguments *)places[n]...)] {
        kernel(std::get<n>(copies)...);
    };
    const auto run = [](const void *stored) { (*(decltype(call) *)stored)(); };
    return harness_enqueue((const void *)kernel, grid, block, run, &call, sizeof call, stream);
}

template <typename... Arguments>
cudaError_t cudaLaunchKernel(void (*kernel)(Arguments...), dim3 grid, dim3 block, void **places, size_t,
                             cudaStream_t stream) {
    return harness_launch(kernel, grid, block, places, stream, std::index_sequence_for<Arguments...>());
}

#pragma GCC visibility pop

#endif
