/* Runs CUDA grids on the CPU, as badly ordered as CUDA allows. It shows mistakes and counts, and says nothing of time.
 *
 * - Launches and graphs wait in a queue until the host copies or frees memory.
 * - Blocks run in shuffled order, and their threads too (threads.hpp).
 * - Device memory starts as garbage, and is unmapped while the host runs (memory.hpp).
 * - Kernels are compiled to call a check at each access, which counts it and looks for a race (accesses.hpp).
 *
 * HARNESS_FAULT makes the device misbehave: no_driver, no_device, wrong_kind or crash. HARNESS_MEMORY sets its bytes.
 */
#include "accesses.hpp"

#include <cstdlib>

extern "C" {
__attribute__((visibility("default"))) long harness_waits, harness_graph_launches, harness_live_allocations;
}

struct HarnessGraph {
    std::vector<Launch> launches;
};

struct HarnessStream {
    HarnessGraph *captured;
};

namespace {

std::vector<Launch> queue;

bool fault_is(const char *name) { return getenv("HARNESS_FAULT") && !strcmp(getenv("HARNESS_FAULT"), name); }

cudaError_t run_queue() {
    if (queue.empty()) return cudaSuccess;
    if (fault_is("crash")) return queue.clear(), cudaErrorLaunchFailure;
    harness_waits++;
    const Opened opened(memory, used);
    std::vector<unsigned> blocks;
    for (const Launch &next : queue) {
        launch = next;
        begin_launch();
        fill_shuffled(blocks, launch.grid.x);
        for (unsigned block : blocks) blockIdx.x = block, run_block(), end_block();
    }
    queue.clear();
    return cudaSuccess;
}

} // namespace

const char *cudaGetErrorString(cudaError_t status) {
    return status == cudaErrorLaunchFailure ? "unspecified launch failure" : "invalid argument";
}

cudaError_t cudaGetDeviceCount(int *count) {
    *count = !fault_is("no_driver") && !fault_is("no_device");
    return *count ? cudaSuccess : fault_is("no_driver") ? cudaErrorInsufficientDriver : cudaErrorNoDevice;
}

/* ---- Memory ---- */

cudaError_t cudaMemGetInfo(size_t *available, size_t *total) {
    *total = getenv("HARNESS_MEMORY") ? atoll(getenv("HARNESS_MEMORY")) : USUAL_BYTES;
    *available = *total - std::min(*total, live_bytes);
    return cudaSuccess;
}

cudaError_t cudaMalloc(void **place, size_t bytes) {
    size_t available, total;
    cudaMemGetInfo(&available, &total);
    *place = bytes <= available ? allocate(bytes) : nullptr;
    harness_live_allocations += *place != nullptr;
    return *place ? cudaSuccess : cudaErrorMemoryAllocation;
}

cudaError_t cudaFree(void *place) {
    const cudaError_t status = run_queue();
    if (!release(place)) return cudaErrorInvalidValue;
    harness_live_allocations--;
    return status;
}

cudaError_t cudaMemset(void *place, int byte, size_t bytes) {
    if (!is_in_one_allocation(place, bytes)) return cudaErrorInvalidValue;
    const cudaError_t status = run_queue();
    const Opened opened(place, bytes);
    memset(place, byte, bytes);
    return status;
}

cudaError_t cudaMemcpy(void *to, const void *from, size_t bytes, cudaMemcpyKind kind) {
    const auto fits = [=](const void *place, bool on_device) {
        return on_device ? is_in_one_allocation(place, bytes) : !lies_in(place, memory, ADDRESSES);
    };
    if (!fits(to, kind != cudaMemcpyDeviceToHost) || !fits(from, kind != cudaMemcpyHostToDevice))
        return cudaErrorInvalidValue;
    const cudaError_t status = run_queue();
    const Opened source(from, bytes), target(to, bytes);
    if (status == cudaSuccess) memcpy(to, from, bytes);
    return status;
}

/* ---- Launches and graphs ---- */

cudaError_t harness_enqueue(const void *kernel, dim3 grid, dim3 block, void (*run)(const void *), const void *arguments,
                            size_t bytes, cudaStream_t stream) {
    if (!grid.x || !block.x || block.x > MOST_THREADS || block.x % WARP || bytes > sizeof launch.arguments)
        return cudaErrorInvalidConfiguration;
    if (fault_is("wrong_kind")) return cudaErrorNoKernelImageForDevice;
    if (stream && !stream->captured) return cudaErrorInvalidValue;
    std::vector<Launch> &launches = stream ? stream->captured->launches : queue;
    launches.push_back({kernel, grid, block, run, {}});
    memcpy(launches.back().arguments, arguments, bytes);
    return cudaSuccess;
}

template <typename T> static cudaError_t make(T **place, T value) {
    harness_live_allocations++;
    *place = new T(value);
    return cudaSuccess;
}

template <typename T> static cudaError_t destroy(T *object) {
    harness_live_allocations--;
    delete object;
    return cudaSuccess;
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t *stream, unsigned) { return make(stream, {}); }
cudaError_t cudaStreamDestroy(cudaStream_t stream) { return destroy(stream); }
cudaError_t cudaStreamBeginCapture(cudaStream_t stream, cudaStreamCaptureMode) { return make(&stream->captured, {}); }

cudaError_t cudaStreamEndCapture(cudaStream_t stream, cudaGraph_t *graph) {
    *graph = std::exchange(stream->captured, nullptr);
    return *graph ? cudaSuccess : cudaErrorInvalidValue;
}

cudaError_t cudaGraphInstantiateWithFlags(cudaGraphExec_t *ready, cudaGraph_t graph, unsigned long long) {
    return make(ready, *graph);
}

cudaError_t cudaGraphLaunch(cudaGraphExec_t ready, cudaStream_t stream) {
    if (stream) return cudaErrorInvalidValue;
    harness_graph_launches++;
    queue.insert(queue.end(), ready->launches.begin(), ready->launches.end());
    return cudaSuccess;
}

cudaError_t cudaGraphDestroy(cudaGraph_t graph) { return destroy(graph); }
cudaError_t cudaGraphExecDestroy(cudaGraphExec_t ready) { return destroy(ready); }
