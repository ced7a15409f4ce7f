/* The order in which the host sees a projection's synapses: by source, then target. */
#include "nd_engine.h"

enum { SOURCES_AT_ONCE = 1 << 16 };

/* A source's synapses on this rank come after all those of earlier sources, and after its own on earlier ranks.
 * `before` counts those of the sources below `first`. */
static void assign_positions(nd_sim *sim, int b, int32_t first, int32_t last, int64_t *before, int64_t *room) {
    const int32_t sources = last - first;
    int64_t *total = memset(room, 0, (size_t)sources * sizeof *room), *next = room + sources;
    ND_EACH_WORKER (worker, sim) nd_count_by_source(worker->parts[b]->synapses, first, last, total);
    memcpy(next, total, (size_t)sources * sizeof *next);
    nd_reduce(&sim->comm, total, sources, ND_SUM);
    nd_reduce(&sim->comm, next, sources, ND_SUM_BEFORE);
    for (int32_t source = 0; source < sources; source++) {
        next[source] += *before;
        *before += total[source];
    }
    ND_EACH_WORKER (worker, sim) {
        const nd_part *part = worker->parts[b];
        if (nd_assign_positions(part->synapses, part->neurons.layout, first, last, next, part->failure)) return;
    }
}

int nd_order_synapses(nd_sim *sim, int b) {
    nd_projection_state *state = nd_projection_state_of(sim, b);
    if (state->is_ordered) return 0;
    if (nd_lend_to_host(sim, b)) return 1;
    const int64_t end = nd_range_end(state->rule.sources), all = end - state->rule.sources.first;
    int64_t before = 0,
            *room = nd_allocate(&sim->failure, 2 * (all < SOURCES_AT_ONCE ? all : SOURCES_AT_ONCE), sizeof *room);
    const bool has_room = !nd_any_rank_failed(sim);
    for (int64_t first = state->rule.sources.first; has_room && first < end; first += SOURCES_AT_ONCE) {
        const int64_t last = first + SOURCES_AT_ONCE < end ? first + SOURCES_AT_ONCE : end;
        assign_positions(sim, b, (int32_t)first, (int32_t)last, &before, room);
    }
    nd_free(room);
    ND_EACH_WORKER (worker, sim)
        if (!nd_this_rank_failed(sim)) nd_finish_survey(worker->parts[b]->synapses, &worker->failure);
    if (nd_any_rank_failed(sim)) return 1;
    state->is_ordered = true;
    return 0;
}
