/* Making and freeing a simulation, and what the host tells it before the build. */
#include "nd_engine.h"

ND_RARE nd_sim *nd_create(void) {
    nd_failure ignored = {0};
    nd_sim *sim = nd_allocate(&ignored, 1, sizeof *sim);
    if (!sim) return NULL;
    nd_failure *failure = &sim->failure;
    sim->parameters = nd_allocate(failure, nd_model.parameters, sizeof *sim->parameters);
    sim->overrides = nd_allocate(failure, nd_model.parameters, sizeof *sim->overrides);
    sim->overridden = nd_allocate(failure, nd_model.parameters, sizeof *sim->overridden);
    sim->tables = nd_allocate(failure, nd_model.variables, sizeof *sim->tables);
    sim->blocks = nd_allocate(failure, nd_model.blocks, sizeof *sim->blocks);
    sim->populations = nd_allocate(failure, nd_model.populations, sizeof *sim->populations);
    sim->projections = nd_allocate(failure, nd_model.blocks - nd_model.populations, sizeof *sim->projections);
    sim->recordings = nd_allocate(failure, nd_model.recorders, sizeof *sim->recordings);
    int events = 0;
    ND_EACH_POPULATION (b) events += nd_event_count(b);
    sim->exchanged.histories = nd_allocate(failure, events, sizeof *sim->exchanged.histories);
    sim->exchanged.lines = nd_allocate(failure, nd_model.taps, sizeof *sim->exchanged.lines);
    sim->delay_lines = nd_allocate(failure, nd_model.variables, sizeof *sim->delay_lines);
    sim->reductions = nd_allocate(failure, nd_model.reductions, sizeof *sim->reductions);
    sim->comm = (nd_communicator){.ranks = 1, .ranks_on_machine = 1, .threads_per_rank = 1};
    sim->parameters_stale = true;
    sim->lent = ND_NONE;
    while (nd_model.schedule[sim->exchange_task].action != ND_EXCHANGE) sim->exchange_task++;
    sim->meets_only_for_events =
        nd_model.schedule[nd_model.tasks - 1].action != ND_WAIT && !nd_model.reductions && !nd_model.stop;
    if (!failure->kind) return sim;
    nd_destroy(sim);
    return NULL;
}

ND_RARE void nd_destroy(nd_sim *sim) {
    nd_empty_device(sim);
    for (int w = 0; w < sim->threads; w++) nd_free_worker(&sim->workers[w]);
    for (int b = 0; sim->blocks && b < nd_model.blocks; b++) {
        nd_free(sim->blocks[b].constants);
        nd_free(sim->blocks[b].streams);
    }
    ND_EACH_POPULATION (b)
        if (sim->populations) nd_free_population(&sim->populations[b], b);
    for (int k = 0; sim->projections && k < nd_model.blocks - nd_model.populations; k++) {
        nd_free_rule(&sim->projections[k].rule);
        nd_free(sim->projections[k].delays);
    }
    for (int r = 0; sim->recordings && r < nd_model.recorders; r++) nd_free_recording(&sim->recordings[r]);
    for (int v = 0; sim->delay_lines && v < nd_model.variables; v++) nd_free(sim->delay_lines[v].values);
    for (int k = 0; sim->reductions && k < nd_model.reductions; k++) nd_free(sim->reductions[k].sums);
    nd_leave_ranks(&sim->comm);
    void *owned[] = {
        sim->parameters,      sim->overrides,     sim->overridden,  sim->tables,     sim->blocks,
        sim->populations,     sim->neuron_arrays, sim->projections, sim->recordings, sim->exchanged.histories,
        sim->exchanged.lines, sim->delay_lines,   sim->reductions,  sim->workers,    sim};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) nd_free(owned[k]);
}

void nd_set_seed(nd_sim *sim, uint64_t seed) {
    sim->seed = seed;
    sim->has_seed = true;
    nd_set_parameter(sim, nd_model.seed, (double)seed);
}

/* Only the borders of a convolution are sent from rank to rank while the caller may have messages under way. */
int nd_join(nd_sim *sim, int64_t fortran_communicator) {
    nd_join_ranks(&sim->comm, fortran_communicator, &sim->failure);
    return nd_any_rank_failed(sim);
}

void nd_pretend(nd_sim *sim, int rank, int ranks) {
    sim->comm.rank = rank;
    sim->comm.ranks = ranks;
    sim->pretending = true;
}

void nd_leave_unconnected(nd_sim *sim) { sim->unconnected = true; }
void nd_avoid_threads(nd_sim *sim) { sim->unthreaded = true; }
