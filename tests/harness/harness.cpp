/* Runs CUDA grids on the CPU, as badly ordered as CUDA allows. It shows mistakes, and says nothing about speed.
 *
 * - Launches wait in a queue until the host copies or frees memory.
 * - Blocks run in shuffled order. Their threads are fibers, shuffled again at each barrier. Now and then one is put
 *   aside at an access to memory, and if another changes that place meanwhile, the race ends the process.
 * - Device memory starts as garbage, lies between AddressSanitizer's red zones, and is unmapped while the host runs.
 *   Kernels are compiled to call a check at each access, which ends the process if they touch the host's memory.
 *
 * HARNESS_FAULT makes the device misbehave: no_driver, no_device, small, wrong_kind or crash.
 */
#include "cuda_runtime.h"

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <vector>

#include <sanitizer/asan_interface.h>
#include <sys/mman.h>
#include <ucontext.h>

dim3 threadIdx, blockIdx, gridDim;

extern "C" {
__attribute__((visibility("default"))) long harness_waits, harness_live_allocations;
extern const char __ehdr_start[] __attribute__((visibility("hidden"))), _end[] __attribute__((visibility("hidden")));
}

namespace {

const size_t MEMORY_BYTES = size_t(1) << 32, SMALL_BYTES = 1 << 16, ALIGNMENT = 256, PAGE = 4096;
const size_t STACK_BYTES = 1 << 17, MOST_THREADS = 1024, MOST_ARGUMENT_BYTES = 512;

uint64_t random_state = 1;

inline size_t random_below(size_t bound) {
    random_state = random_state * 6364136223846793005u + 1442695040888963407u;
    return (random_state >> 32) * bound >> 32;
}

[[noreturn]] void die(const char *why) {
    fprintf(stderr, "harness: %s\n", why);
    __sanitizer_print_stack_trace();
    abort();
}

bool fault_is(const char *name) { return getenv("HARNESS_FAULT") && !strcmp(getenv("HARNESS_FAULT"), name); }

char *reserve(size_t bytes, int access) {
    return (char *)mmap(nullptr, bytes, access, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
}

bool lies_in(const void *place, const void *start, size_t bytes) { return (uintptr_t)place - (uintptr_t)start < bytes; }

/* ---- Memory ---- */

char *const memory = reserve(MEMORY_BYTES, PROT_NONE);
char *const stacks = reserve(STACK_BYTES * MOST_THREADS, PROT_READ | PROT_WRITE);
size_t used = ALIGNMENT;
std::map<const char *, size_t> allocations;

/* The pages of a stretch of device memory are mapped while this lives. */
struct Opened {
    char *first;
    size_t bytes;
    Opened(const void *place, size_t length) : first((char *)((uintptr_t)place / PAGE * PAGE)), bytes(length + PAGE) {
        mprotect(first, bytes, PROT_READ | PROT_WRITE);
    }
    ~Opened() { mprotect(first, bytes, PROT_NONE); }
};

bool is_allocated(const void *place, size_t bytes) {
    auto after = allocations.upper_bound((const char *)place);
    return after != allocations.begin() && (--after, (const char *)place + bytes <= after->first + after->second);
}

/* ---- Threads ---- */

struct Launch {
    dim3 grid, block;
    void (*run)(const void *);
    alignas(16) char arguments[MOST_ARGUMENT_BYTES];
};

struct Fiber {
    void *registers[5];
    const void *stack;
    size_t stack_bytes;
    unsigned thread;
};

std::vector<Launch> queue;
Launch launch;
Fiber scheduler, fibers[MOST_THREADS], *current;
size_t fibers_made;
std::vector<Fiber *> idle, put_aside, at_barrier;
std::vector<unsigned> unstarted;
unsigned finished;

__attribute__((noinline)) void jump_to(Fiber *fiber) { __builtin_longjmp(fiber->registers, 1); }

__attribute__((noinline)) void switch_fibers(Fiber *from, Fiber *to) {
    __sanitizer_start_switch_fiber(nullptr, to->stack, to->stack_bytes);
    if (!__builtin_setjmp(from->registers)) jump_to(to);
    __sanitizer_finish_switch_fiber(nullptr, nullptr, nullptr);
}

void wait_in(std::vector<Fiber *> &list) {
    list.push_back(current);
    switch_fibers(current, &scheduler);
}

/* A fiber runs one thread after another, until one of them has to wait. */
void serve_threads() {
    __sanitizer_finish_switch_fiber(nullptr, &scheduler.stack, &scheduler.stack_bytes);
    for (;; wait_in(idle))
        while (!unstarted.empty()) {
            threadIdx.x = current->thread = unstarted.back();
            unstarted.pop_back();
            launch.run(launch.arguments);
            finished++;
        }
}

__attribute__((noinline)) void enter_new_fiber() {
    static ucontext_t context;
    current = &fibers[fibers_made];
    getcontext(&context);
    current->stack = context.uc_stack.ss_sp = stacks + STACK_BYTES * fibers_made++;
    current->stack_bytes = context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, serve_threads, 0);
    __sanitizer_start_switch_fiber(nullptr, current->stack, STACK_BYTES);
    if (!__builtin_setjmp(scheduler.registers)) setcontext(&context);
    __sanitizer_finish_switch_fiber(nullptr, nullptr, nullptr);
}

void resume_one_of(std::vector<Fiber *> &list) {
    std::swap(list[random_below(list.size())], list.back());
    current = list.back();
    list.pop_back();
    threadIdx.x = current->thread;
    switch_fibers(&scheduler, current);
}

void fill_shuffled(std::vector<unsigned> &numbers, unsigned count) {
    numbers.resize(count);
    for (unsigned k = 0; k < count; k++) numbers[k] = k, std::swap(numbers[k], numbers[random_below(k + 1)]);
}

void run_block() {
    fill_shuffled(unstarted, launch.block.x);
    for (finished = 0; finished < launch.block.x;) {
        if (!unstarted.empty()) idle.empty() ? enter_new_fiber() : resume_one_of(idle);
        else if (!put_aside.empty()) resume_one_of(put_aside);
        else if (finished) die("some threads of a block wait at a barrier that the others never reach");
        else put_aside.swap(at_barrier);
    }
    current = nullptr;
}

cudaError_t run_queue() {
    if (queue.empty()) return cudaSuccess;
    if (fault_is("crash")) return queue.clear(), cudaErrorLaunchFailure;
    harness_waits++;
    const Opened opened(memory, used);
    std::vector<unsigned> blocks;
    for (const Launch &next : queue) {
        launch = next;
        gridDim = launch.grid;
        fill_shuffled(blocks, gridDim.x);
        for (unsigned block : blocks) blockIdx.x = block, run_block();
    }
    queue.clear();
    return cudaSuccess;
}

const size_t shadow_offset = [] {
    size_t scale, offset;
    return __asan_get_shadow_mapping(&scale, &offset), offset;
}();

/* AddressSanitizer's own first test, which saves calling it. */
inline bool has_shadow(const void *place) { return *(const char *)(((uintptr_t)place >> 3) + shadow_offset); }

/* Lets the block's other threads run. With no barrier between, none of them may change what this one is at. */
__attribute__((noinline)) void look_for_a_race(const void *place, size_t bytes) {
    uint64_t before = 0;
    memcpy(&before, place, std::min(bytes, sizeof before));
    wait_in(put_aside);
    if (memcmp(&before, place, std::min(bytes, sizeof before))) die("two threads race for one place in memory");
}

inline void check_access(const void *place, size_t bytes) {
    if (!current) return;
    if (lies_in(place, memory, MEMORY_BYTES)) {
        if (random_below(512) == 0) look_for_a_race(place, bytes);
    } else if (!lies_in(place, current->stack, STACK_BYTES) && !lies_in(place, __ehdr_start, _end - __ehdr_start)) {
        die("a kernel touched the host's memory");
    }
}

template <typename T, typename Combine> T atomically(T *place, Combine combine) {
    if (!lies_in(place, memory, used) || (has_shadow(place) && !is_allocated(place, sizeof *place)))
        die("an atomic operation outside device memory");
    if (random_below(512) == 0) wait_in(put_aside);
    const T old = *place;
    *place = combine(old);
    return old;
}

} // namespace

/* The linker sends AddressSanitizer's checks through these. Only those of any size N are told the size. */
#define WRAP(name, size)                                                                                               \
    extern "C" void __real___asan_##name(const void *, size_t);                                                        \
    extern "C" __attribute__((visibility("hidden"))) void __wrap___asan_##name(const void *place, size_t bytes) {      \
        if (size > 8 || has_shadow(place) || has_shadow((const char *)place + size - 1))                               \
            __real___asan_##name(place, bytes);                                                                        \
        check_access(place, size);                                                                                     \
    }
#define WRAP_BOTH(suffix, size) WRAP(load##suffix, size) WRAP(store##suffix, size)
WRAP_BOTH(1, 1)
WRAP_BOTH(2, 2)
WRAP_BOTH(4, 4)
WRAP_BOTH(8, 8)
WRAP_BOTH(16, 16)
WRAP_BOTH(N, bytes)

void __syncthreads() { wait_in(at_barrier); }

typedef unsigned long long Word;
int atomicAdd(int *place, int value) {
    return atomically(place, [=](int old) { return old + value; });
}
float atomicAdd(float *place, float value) {
    return atomically(place, [=](float old) { return old + value; });
}
double atomicAdd(double *place, double value) {
    return atomically(place, [=](double old) { return old + value; });
}
Word atomicOr(Word *place, Word value) {
    return atomically(place, [=](Word old) { return old | value; });
}
Word atomicMin(Word *place, Word value) {
    return atomically(place, [=](Word old) { return std::min(old, value); });
}

const char *cudaGetErrorString(cudaError_t status) {
    return status == cudaErrorLaunchFailure ? "unspecified launch failure" : "invalid argument";
}

cudaError_t cudaGetDeviceCount(int *count) {
    *count = !fault_is("no_driver") && !fault_is("no_device");
    return *count ? cudaSuccess : fault_is("no_driver") ? cudaErrorInsufficientDriver : cudaErrorNoDevice;
}

cudaError_t cudaMemGetInfo(size_t *available, size_t *total) {
    *total = MEMORY_BYTES;
    *available = fault_is("small") ? SMALL_BYTES : MEMORY_BYTES - used;
    return cudaSuccess;
}

/* Addresses are never used twice, so a stale pointer always meets a red zone. */
cudaError_t cudaMalloc(void **place, size_t bytes) {
    const size_t room = (bytes / ALIGNMENT + 2) * ALIGNMENT;
    if (room + 2 * PAGE > MEMORY_BYTES - used) return cudaErrorMemoryAllocation;
    char *start = memory + used;
    used += room;
    const Opened opened(start, bytes);
    memset(start, 0xF7, bytes);
    __asan_poison_memory_region(start + bytes, room - bytes);
    allocations[start] = bytes;
    harness_live_allocations++;
    *place = start;
    return cudaSuccess;
}

cudaError_t cudaFree(void *place) {
    const cudaError_t status = run_queue();
    if (!allocations.count((char *)place)) return cudaErrorInvalidValue;
    __asan_poison_memory_region(place, allocations[(char *)place]);
    allocations.erase((char *)place);
    harness_live_allocations--;
    return status;
}

cudaError_t cudaMemcpy(void *to, const void *from, size_t bytes, cudaMemcpyKind kind) {
    const bool sends = kind == cudaMemcpyHostToDevice;
    if (!is_allocated(sends ? to : from, bytes) || lies_in(sends ? from : to, memory, MEMORY_BYTES))
        return cudaErrorInvalidValue;
    const cudaError_t status = run_queue();
    const Opened opened(sends ? to : from, bytes);
    if (status == cudaSuccess) memcpy(to, from, bytes);
    return status;
}

cudaError_t harness_enqueue(dim3 grid, dim3 block, void (*run)(const void *), const void *arguments, size_t bytes) {
    if (!grid.x || !block.x || block.x > MOST_THREADS || bytes > MOST_ARGUMENT_BYTES)
        return cudaErrorInvalidConfiguration;
    if (fault_is("wrong_kind")) return cudaErrorNoKernelImageForDevice;
    queue.push_back({grid, block, run, {}});
    memcpy(queue.back().arguments, arguments, bytes);
    return cudaSuccess;
}
