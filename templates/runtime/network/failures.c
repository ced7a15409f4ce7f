/* One failure for all workers of all ranks. */
#include "nd_network.h"

int nd_line_of(int variable) {
    const int block = nd_model.variable[variable].block;
    return block == ND_NONE ? 0 : nd_model.block[block].line;
}

void nd_begin_call(nd_sim *sim) {
    sim->failure.kind = 0;
    sim->worker_failed = false;
}

bool nd_this_rank_failed(const nd_sim *sim) {
    for (int w = 0; w < sim->threads; w++)
        if (sim->workers[w].failure.kind) return true;
    return sim->failure.kind != 0;
}

/* Moves the workers' earliest failure to the simulation. */
static void collect_failures(nd_sim *sim) {
    for (int w = 0; w < sim->threads; w++) {
        nd_failure *own = &sim->workers[w].failure;
        if (own->kind && nd_is_earlier(own->order, &sim->failure)) sim->failure = *own;
        own->kind = 0;
    }
}

/* The lowest key among the ranks that are in the running. A rank with a higher one drops out. */
static int64_t lowest_key(const nd_sim *sim, int64_t key, bool *is_in_running) {
    int64_t lowest = *is_in_running ? key : INT64_MAX;
    nd_reduce(&sim->comm, &lowest, 1, ND_MINIMUM);
    *is_in_running &= key == lowest;
    return lowest;
}

bool nd_any_rank_failed(nd_sim *sim) {
    collect_failures(sim);
    bool is_in_running = sim->failure.kind;
    if (lowest_key(sim, 0, &is_in_running) == INT64_MAX) return false;
    for (int k = 0; k < ND_ORDER_KEYS; k++) lowest_key(sim, sim->failure.order.keys[k], &is_in_running);
    const int rank = (int)lowest_key(sim, sim->comm.rank, &is_in_running);
    nd_broadcast(&sim->comm, &sim->failure, sizeof sim->failure, rank);
    return true;
}

const nd_failure *nd_last_failure(const nd_sim *sim) { return &sim->failure; }

int nd_check_rank_memory(nd_sim *sim, double bytes) {
    return nd_check_memory(&sim->failure, bytes, sim->comm.ranks, sim->comm.ranks_on_machine);
}
