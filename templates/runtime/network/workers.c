/* Workers and their parts. */
#include "nd_network.h"

nd_part nd_part_of(nd_sim *sim, int block, int32_t first, int32_t last) {
    const nd_projection *projection = nd_model.block[block].projection;
    const int population = projection ? projection->post : block;
    const nd_population_state *owner = &sim->populations[population];
    const nd_population_state *source = projection ? &sim->populations[projection->pre] : NULL;
    const nd_layout layout = owner->layout;
    const int32_t trigger = nd_model.block[population].population->fires ? owner->event_compartments[ND_SPIKE] : 0;
    return (nd_part){
        .constants = sim->blocks[block].constants,
        .streams = sim->blocks[block].streams,
        .own = projection ? NULL : owner->arrays,
        .pre = source ? source->arrays : NULL,
        .post = owner->arrays,
        .tables = sim->tables,
        .own_tables = sim->tables + nd_model.block[block].first_array,
        .delay_lines = sim->delay_lines,
        .dt = sim->parameters[nd_model.dt],
        .time_scale = sim->time_scale,
        .time_divisor = sim->time_divisor,
        .neurons = {layout, first, last, (int32_t)nd_elements_below(layout, first),
                    (int32_t)nd_elements_below(layout, last), trigger},
        .tree = owner->tree,
        .refractory_until = owner->refractory_until,
        .held = owner->held,
        .pre_layout = source ? source->layout : layout,
        .block = block,
        .failure = &sim->failure,
        .tripped = ND_NO_FINDING,
    };
}

/* `owner` is the population whose neurons decide what the worker has of the block. */
static void start_part(nd_worker *worker, nd_part *part, int block, int owner) {
    const int32_t *bounds = worker->sim->populations[owner].bounds + worker->number;
    *part = nd_part_of(worker->sim, block, bounds[0], bounds[1]);
    part->failure = &worker->failure;
    part->totals = worker->totals;
    worker->parts[block] = part;
}

static int start_population_part(nd_worker *worker, int block, nd_failure *failure) {
    nd_population_part *own = &worker->populations[block];
    const nd_population *described = nd_model.block[block].population;
    start_part(worker, &own->part, block, block);
    const int arrays = nd_model.block[block].arrays;
    own->part.own = own->part.post =
        nd_allocate(failure, arrays, sizeof(real *)); /* since it may turn to private copies */
    if (!own->part.own) return 1;
    memcpy(own->part.own, worker->sim->populations[block].arrays, (size_t)arrays * sizeof(real *));
    const nd_neurons *neurons = &own->part.neurons;
    own->refractory = (nd_refractoriness){.neurons = neurons,
                                          .until = own->part.refractory_until,
                                          .held = own->part.held,
                                          .recovers = described->recovers};
    const uint64_t key = described->rate ? own->part.streams[described->rate_stream] : 0;
    if (described->rate && nd_allocate_poisson_source(&own->poisson, neurons, key, failure)) return 1;
    nd_events *events = own->part.events = nd_allocate(failure, nd_event_count(block), sizeof *events);
    if (!events) return 1;
    ND_EACH_EVENT (event, block) {
        events[event].compartment = worker->sim->populations[block].event_compartments[event];
        events[event].fired = nd_allocate(failure, neurons->last - neurons->first, sizeof(int32_t));
        events[event].scratch = nd_allocate(failure, (neurons->last - neurons->first) / 64 + 1, sizeof(uint64_t));
        if (!events[event].fired || !events[event].scratch) return 1;
    }
    return described->refractory ? nd_allocate_wheel(&own->refractory, failure) : 0;
}

static int start_projection_part(nd_worker *worker, int block, nd_failure *failure) {
    nd_projection_part *own = nd_projection_part_of(worker, block);
    const nd_projection *projection = nd_model.block[block].projection;
    start_part(worker, &own->part, block, projection->post);
    own->part.events = worker->parts[projection->post]->events;
    own->part.post = worker->parts[projection->post]->own;
    own->synapses.values = nd_allocate(failure, nd_model.block[block].arrays, sizeof(real *));
    own->part.own = own->synapses.values;
    own->part.synapses = &own->synapses;
    own->part.queues = nd_allocate(failure, projection->routes, sizeof *own->part.queues);
    own->part.pathways = nd_allocate(failure, projection->routes, sizeof *own->part.pathways);
    return !own->synapses.values || !own->part.queues || !own->part.pathways;
}

ND_RARE int nd_start_worker(nd_sim *sim, nd_worker *worker) {
    nd_failure *failure = &sim->failure;
    worker->sim = sim;
    worker->populations = nd_allocate(failure, nd_model.populations, sizeof *worker->populations);
    worker->projections = nd_allocate(failure, nd_model.blocks - nd_model.populations, sizeof *worker->projections);
    worker->parts = nd_allocate(failure, nd_model.blocks, sizeof *worker->parts);
    worker->passes = nd_allocate(failure, nd_model.passes, sizeof *worker->passes);
    worker->totals = nd_allocate(failure, nd_model.variables, sizeof *worker->totals);
    worker->added_up = nd_allocate(failure, nd_model.reductions, sizeof *worker->added_up);
    worker->recorded = nd_allocate(failure, nd_model.recorders, sizeof *worker->recorded);
    if (failure->kind) return 1;
    ND_EACH_POPULATION (b)
        if (start_population_part(worker, b, failure)) return 1;
    ND_EACH_PROJECTION (b)
        if (start_projection_part(worker, b, failure)) return 1;
    return 0;
}

static void free_population_part(nd_population_part *own) {
    for (int event = 0; own->part.events && event < nd_event_count(own->part.block); event++) {
        nd_free(own->part.events[event].fired);
        nd_free(own->part.events[event].scratch);
    }
    nd_free(own->part.events);
    nd_free(own->part.own);
    nd_free_refractoriness(&own->refractory);
    nd_release(&own->given.spikes);
    nd_free_poisson_source(&own->poisson);
}

static void free_projection_part(nd_projection_part *own) {
    if (own->part.queues)
        ND_EACH_ROUTE (route, own->part.block) nd_free_queue(&own->part.queues[route]);
    if (own->part.pathways)
        ND_EACH_ROUTE (route, own->part.block) nd_free_synapses(&own->part.pathways[route]);
    nd_free_bundle(&own->bundle.bundle);
    nd_release(&own->bundle.cursors);
    nd_free(own->part.pathways);
    nd_free(own->part.queues);
    nd_free_synapses(&own->synapses);
    nd_free(own->synapses.values);
}

/* It may have been started only in part. */
ND_RARE void nd_free_worker(nd_worker *worker) {
    ND_EACH_POPULATION (b)
        if (worker->populations) free_population_part(&worker->populations[b]);
    ND_EACH_PROJECTION (b)
        if (worker->projections) free_projection_part(nd_projection_part_of(worker, b));
    for (int pass = 0; worker->passes && pass < nd_model.passes; pass++) nd_end_pass(&worker->passes[pass]);
    for (int r = 0; worker->recorded && r < nd_model.recorders; r++) nd_release(&worker->recorded[r]);
    void *owned[] = {worker->populations, worker->projections, worker->parts,    worker->passes,
                     worker->totals,      worker->added_up,    worker->recorded, worker->private_copies};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) nd_free(owned[k]);
}

/* ---- On threads ---- */

void nd_run_threads(nd_sim *sim, int threads, nd_thread_job *job, void *context) {
    nd_in_parallel(&sim->barrier, sim->unthreaded ? 1 : threads, job, context);
}

typedef struct {
    nd_sim *sim;
    void (*job)(nd_worker *worker);
} Assignment;

static void serve_workers(void *context, int thread, int threads) {
    const Assignment *assignment = context;
    nd_worker *end = nd_first_worker_of(assignment->sim, thread + 1, threads);
    for (nd_worker *worker = nd_first_worker_of(assignment->sim, thread, threads); worker < end; worker++)
        assignment->job(worker);
}

void nd_each_worker(nd_sim *sim, void (*job)(nd_worker *worker)) {
    nd_run_threads(sim, sim->threads, serve_workers, &(Assignment){sim, job});
}
