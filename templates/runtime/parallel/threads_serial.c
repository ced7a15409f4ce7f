/* The target `c`: one thread. */
#include "nd_parallel.h"

bool nd_has_threads(void) { return false; }
int nd_available_threads(void) { return 1; }

void nd_in_parallel(nd_barrier *barrier, int threads, nd_thread_job *job, void *context) {
    (void)barrier;
    (void)threads;
    job(context, 0, 1);
}

void nd_wait_at(nd_barrier *barrier, int threads) {
    (void)barrier;
    (void)threads;
}
