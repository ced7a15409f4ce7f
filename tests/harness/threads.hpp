/* The threads of a block, as fibers. One runs until it has to wait for its block or its warp, and then any other does.
 */
#include "memory.hpp"

#include <vector>

#include <ucontext.h>

static dim3 threadIdx, blockIdx;

dim3 harness_thread() { return threadIdx; }
dim3 harness_block() { return blockIdx; }

namespace {

const size_t STACK_BYTES = (1 << 17) + 192, MOST_THREADS = 1024,
             WARP = 32; /* the odd size spreads stacks over the cache */

struct Launch {
    const void *kernel;
    dim3 grid, block;
    void (*run)(const void *);
    alignas(16) char arguments[256];
};

struct Fiber {
    void *registers[5];
    const char *stack;
    unsigned thread;
};

struct Warp {
    std::vector<Fiber *> waiting;
    unsigned lanes;                              /* for which those wait */
    unsigned long long given[WARP], shown[WARP]; /* what each brings, and what they brought when they last met */
    uint64_t synchronised;
};

Launch launch;
char *const stacks = reserve(STACK_BYTES * MOST_THREADS, PROT_READ | PROT_WRITE);
Fiber scheduler, fibers[MOST_THREADS], *current;
Warp warps[MOST_THREADS / WARP];
size_t fibers_made;
std::vector<Fiber *> idle, ready, at_barrier;
std::vector<unsigned> unstarted;
unsigned finished;

/* It moves on whenever threads synchronise, and so tells which accesses came before that. */
uint64_t moment = 1, block_began, block_synchronised;

uint64_t random_state = 1;

inline size_t random_below(size_t bound) {
    random_state = random_state * 6364136223846793005u + 1442695040888963407u;
    return (random_state >> 32) * bound >> 32;
}

void fill_shuffled(std::vector<unsigned> &numbers, unsigned count) {
    numbers.resize(count);
    for (unsigned k = 0; k < count; k++) numbers[k] = k, std::swap(numbers[k], numbers[random_below(k + 1)]);
}

__attribute__((noinline)) void jump_to(Fiber *fiber) { __builtin_longjmp(fiber->registers, 1); }

__attribute__((noinline)) void switch_fibers(Fiber *from, Fiber *to) {
    if (!__builtin_setjmp(from->registers)) jump_to(to);
}

Fiber *take_one_of(std::vector<Fiber *> &list) {
    std::swap(list[random_below(list.size())], list.back());
    current = list.back();
    list.pop_back();
    threadIdx.x = current->thread;
    return current;
}

void wait_in(std::vector<Fiber *> &list) {
    Fiber *own = current;
    Fiber *next = !unstarted.empty() && !idle.empty()   ? take_one_of(idle)
                  : unstarted.empty() && !ready.empty() ? take_one_of(ready)
                                                        : &scheduler;
    list.push_back(own);
    switch_fibers(own, next);
}

/* A fiber runs one thread after another, until one of them has to wait. */
void serve_threads() {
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
    context.uc_stack.ss_sp = stacks + STACK_BYTES * fibers_made++;
    context.uc_stack.ss_size = STACK_BYTES;
    current->stack = (const char *)context.uc_stack.ss_sp;
    makecontext(&context, serve_threads, 0);
    if (!__builtin_setjmp(scheduler.registers)) setcontext(&context);
}

void run_block() {
    block_began = block_synchronised = ++moment;
    fill_shuffled(unstarted, launch.block.x);
    for (finished = 0; finished < launch.block.x;) {
        if (!unstarted.empty() && idle.empty()) enter_new_fiber();
        else if (!unstarted.empty()) switch_fibers(&scheduler, take_one_of(idle));
        else if (!ready.empty()) switch_fibers(&scheduler, take_one_of(ready));
        else if (at_barrier.size() < launch.block.x)
            die("some threads wait for others that never reach their barrier or vote");
        else ready.swap(at_barrier), block_synchronised = ++moment;
    }
    current = nullptr;
}

/* Returns once all these lanes have come, with the values that they brought. */
Warp &meet(unsigned lanes, unsigned long long value, bool orders_memory) {
    Warp &warp = warps[threadIdx.x / WARP];
    const unsigned lane = threadIdx.x % WARP;
    if (!(lanes >> lane & 1) || (!warp.waiting.empty() && warp.lanes != lanes))
        die("the lanes of a warp disagree on a mask");
    warp.lanes = lanes;
    warp.given[lane] = value;
    if (warp.waiting.size() + 1 < (size_t)__builtin_popcount(lanes)) {
        wait_in(warp.waiting);
        return warp;
    }
    memcpy(warp.shown, warp.given, sizeof warp.shown);
    ready.insert(ready.end(), warp.waiting.begin(), warp.waiting.end());
    warp.waiting.clear();
    if (orders_memory) warp.synchronised = ++moment;
    return warp;
}

} // namespace

void __syncthreads() { wait_in(at_barrier); }
void __syncwarp(unsigned lanes) { meet(lanes, 0, true); }

unsigned long long __shfl_sync(unsigned lanes, unsigned long long value, int from) {
    return meet(lanes, value, false).shown[from];
}

unsigned __ballot_sync(unsigned lanes, int vote) {
    const Warp &warp = meet(lanes, vote != 0, false);
    unsigned votes = 0;
    for (unsigned lane = 0; lane < WARP; lane++) votes |= (unsigned)(warp.shown[lane] & 1) << lane;
    return votes & lanes;
}
