/* Threads, from OpenMP: one parallel region for a stretch of steps, with a barrier at each exchange. */
#include "nd_parallel.h"

#include <omp.h>
#include <sched.h>

enum { SPINS_BEFORE_YIELDING = 300 };

bool nd_has_threads(void) { return true; }

int nd_available_threads(void) {
    return omp_get_max_threads() < omp_get_num_procs() ? omp_get_max_threads() : omp_get_num_procs();
}

void nd_in_parallel(nd_barrier *barrier, int threads, nd_thread_job *job, void *context) {
    barrier->arrivals = 0;
    if (threads == 1) {
        job(context, 0, 1);
        return;
    }
#pragma omp parallel num_threads(threads)
    job(context, omp_get_thread_num(), omp_get_num_threads());
}

static inline void relax(void) {
#ifdef __SSE2__
    __builtin_ia32_pause();
#elif defined __aarch64__
    __asm__ volatile("yield");
#endif
}

/* `#pragma omp barrier` spins for milliseconds, which starves the awaited thread when it has no core of its
 * own. This one soon yields. The count only grows, and the barrier opens at each multiple of `threads`. */
void nd_wait_at(nd_barrier *barrier, int threads) {
    if (threads == 1) return;
    const uint64_t before = atomic_fetch_add(&barrier->arrivals, 1);
    const uint64_t opens = before - before % (uint64_t)threads + (uint64_t)threads;
    int spins = 0;
    while (atomic_load_explicit(&barrier->arrivals, memory_order_acquire) < opens) {
        if (spins < SPINS_BEFORE_YIELDING) {
            spins++;
            relax();
        } else {
            sched_yield();
        }
    }
}
