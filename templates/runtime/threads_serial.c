/* The target `c`: one thread. */
#include "nd_runtime.h"

bool nd_has_threads(void) { return false; }
int nd_available_threads(void) { return 1; }

void nd_in_parallel(nd_sim *sim, int threads, void (*job)(void *context, int thread, int threads), void *context) {
    (void)sim, (void)threads;
    job(context, 0, 1);
}

void nd_barrier(nd_sim *sim, int threads) { (void)sim, (void)threads; }
