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

/* Moves the workers' earliest failure to the simulation, and returns its order, or INT64_MAX if there is none. */
static int64_t collect_failures(nd_sim *sim) {
    int64_t order = sim->failure.kind ? 0 : INT64_MAX;
    for (int w = 0; w < sim->threads; w++) {
        nd_worker *worker = &sim->workers[w];
        if (worker->failure.kind && worker->failure_order < order) {
            sim->failure = worker->failure;
            order = worker->failure_order;
        }
        worker->failure.kind = 0;
        worker->failure_order = 0;
    }
    return order;
}

bool nd_any_rank_failed(nd_sim *sim) {
    const int64_t order = collect_failures(sim);
    int64_t earliest = order == INT64_MAX ? order : order * sim->comm.ranks + sim->comm.rank;
    nd_reduce(&sim->comm, &earliest, 1, ND_MINIMUM);
    if (earliest == INT64_MAX) return false;
    nd_broadcast(&sim->comm, &sim->failure, sizeof sim->failure, (int)(earliest % sim->comm.ranks));
    return true;
}

const nd_failure *nd_last_failure(const nd_sim *sim) { return &sim->failure; }

int nd_check_rank_memory(nd_sim *sim, double bytes) {
    return nd_check_memory(&sim->failure, bytes, sim->comm.ranks, sim->comm.ranks_on_machine);
}
