/* Estimates the work, chooses the number of threads, and splits each population among the workers.
 *
 * A neuron costs its update and its incoming synapses. Every rank makes the same estimate from the rules
 * alone, before any synapse exists. The split changes the speed and never a result.
 */
#include "nd_engine.h"

static const double SPIKES_PER_STEP = 1e-3; /* of a typical source: 10 Hz at 0.1 ms */
static const double WORTH_A_THREAD = 1500;  /* nanoseconds of work in a step */
static const double WORTH_A_MEETING = 2500; /* and so many more for each barrier */

/* Workers own whole groups, and whole chunks of a reduction. */
static int32_t grain_of(nd_layout layout) { return layout.group < 8 ? 8 : layout.group; }
static int64_t grains_below(int32_t neuron, int32_t grain) { return ((int64_t)neuron + grain - 1) / grain; }

typedef struct {
    nd_workload *populations;
    double **bytes; /* of each grain of each population */
    double cost, check_cost;
    double segmented_cost; /* of delivery along rows with several delays, outside bundles */
} Estimate;

/* `synapses` is room for a number for each grain. */
static void estimate_projection(const nd_sim *sim, int b, Estimate *estimate, double *synapses) {
    const nd_block *block = &nd_model.block[b];
    const nd_projection *projection = block->projection;
    nd_projection_state *state = nd_projection_state_of(sim, b);
    const nd_rule *rule = &state->rule;
    const nd_workload *work = &estimate->populations[projection->post];
    const double delivery_cost = SPIKES_PER_STEP * projection->event_cost, bytes = nd_bytes_per_synapse(nd_needs_of(b));
    memset(synapses, 0, (size_t)work->grains * sizeof *synapses);
    rule->kind->add_expected(rule, work->grain, synapses);
    for (int64_t g = 0; g < work->grains; g++) {
        state->expected_synapses += synapses[g];
        work->cost[g] += synapses[g] * (block->step_cost + delivery_cost);
        estimate->check_cost += synapses[g] * block->check_cost;
        estimate->bytes[projection->post][g] += synapses[g] * bytes;
        if (projection->delay == ND_NONE && !nd_may_be_bundled(b))
            estimate->segmented_cost += synapses[g] * delivery_cost;
    }
}

static int estimate_population(nd_sim *sim, int b, Estimate *estimate) {
    const nd_population_state *state = &sim->populations[b];
    nd_workload *work = &estimate->populations[b];
    work->neurons = state->layout.neurons;
    work->grain = grain_of(state->layout);
    work->grains = grains_below(work->neurons, work->grain);
    work->cost = nd_allocate(&sim->failure, work->grains, sizeof(double));
    estimate->bytes[b] = nd_allocate(&sim->failure, work->grains, sizeof(double));
    double *synapses = sim->failure.kind ? NULL : nd_allocate(&sim->failure, work->grains, sizeof(double));
    if (!synapses) return 1;
    const double elements = (double)state->elements / (double)work->grains, bytes = elements * nd_bytes_per_element(b);
    for (int64_t g = 0; g < work->grains; g++) {
        work->cost[g] = elements * nd_model.block[b].step_cost;
        estimate->bytes[b][g] = bytes;
    }
    ND_EACH_PROJECTION (p)
        if (nd_model.block[p].projection->post == b && !sim->unconnected)
            estimate_projection(sim, p, estimate, synapses);
    nd_free(synapses);
    for (int64_t g = 0; g < work->grains; g++) work->total_cost += work->cost[g];
    estimate->cost += work->total_cost;
    const double sites = (double)work->neurons * state->layout.compartments;
    estimate->check_cost +=
        fmax(sites, 8) * nd_model.block[b].check_cost; /* a vector costs as much if it is not full */
    return 0;
}

/* Before any synapse is drawn, only the delays that a whole projection shares are known. */
static double meetings_per_step(const nd_sim *sim) {
    double meetings = sim->meets_only_for_events ? 0 : 1;
    ND_EACH_PROJECTION (b) {
        const nd_projection *projection = nd_model.block[b].projection;
        const bool is_known_ahead =
            nd_model.block[projection->pre].population->is_source && nd_may_run_sources_ahead(sim);
        if (projection->delay == ND_NONE || is_known_ahead) continue;
        const double window = 1 + (double)nd_nearest_step(sim, sim->parameters[projection->delay]);
        ND_EACH_ROUTE (route, b)
            if (projection->route[route].delay == ND_NONE) meetings = fmax(meetings, 1 / fmax(1, window));
    }
    return meetings;
}

static int threads_that_help(const nd_sim *sim, double cost) {
    if (sim->comm.ranks > 1) return 1; /* a launcher has given each rank its core */
    const double least_work = WORTH_A_THREAD + WORTH_A_MEETING * meetings_per_step(sim);
    /* A second thread pays sooner than further ones, since a barrier between two is cheap. */
    return cost < least_work ? 1 : (int)fmin(fmax(2, cost / least_work), nd_available_threads());
}

/* Every population is normally shared by all workers, which keeps them level whatever the firing rates. But a row
 * with many delays is delivered in short segments, and sharing shortens those further. So where such rows are
 * most of the work, and no barrier within a step makes one population wait for another, populations stay whole. */
static bool keeps_populations_whole(const nd_sim *sim, const Estimate *estimate) {
    return sim->meets_only_for_events && estimate->segmented_cost > estimate->cost / 2;
}

static int split_among_workers(nd_sim *sim, const Estimate *estimate, int threads) {
    const int workers = sim->comm.ranks * threads;
    sim->workers = nd_allocate(&sim->failure, threads, sizeof *sim->workers);
    ND_EACH_POPULATION (b) {
        sim->populations[b].bounds = nd_allocate(&sim->failure, workers + 1, sizeof(int32_t));
        estimate->populations[b].bounds = sim->populations[b].bounds;
    }
    double *load = sim->failure.kind ? NULL : nd_allocate(&sim->failure, workers, sizeof *load);
    if (!load) return 1;
    nd_split(estimate->populations, nd_model.populations, workers, keeps_populations_whole(sim, estimate), load);
    sim->threads = threads;
    for (int w = 0; w < threads; w++) {
        sim->workers[w].number = sim->comm.rank * threads + w;
        sim->workers[w].share.cost = load[sim->workers[w].number];
    }
    nd_free(load);
    return 0;
}

static double bytes_on_this_rank(const nd_sim *sim, const Estimate *estimate) {
    double bytes = 0;
    ND_EACH_POPULATION (b) {
        const nd_workload *work = &estimate->populations[b];
        const int32_t *bounds = work->bounds + sim->comm.rank * sim->threads;
        const int64_t end = grains_below(bounds[sim->threads], work->grain);
        for (int64_t g = grains_below(bounds[0], work->grain); g < end; g++) bytes += estimate->bytes[b][g];
    }
    return bytes;
}

static int estimate_and_split(nd_sim *sim, Estimate *estimate, int asked) {
    ND_EACH_POPULATION (b)
        if (estimate_population(sim, b, estimate)) return 1;
    const int threads = asked > 0 ? asked : threads_that_help(sim, estimate->cost);
    sim->tunes_threads = asked <= 0 && threads > 1;
    sim->step_cost = estimate->cost / sim->comm.ranks / threads;
    sim->checks = nd_plan_checks(estimate->cost, estimate->check_cost);
    if (split_among_workers(sim, estimate, threads)) return 1;
    return nd_check_rank_memory(sim, bytes_on_this_rank(sim, estimate));
}

ND_RARE int nd_split_work(nd_sim *sim, int threads) {
    /* Set before anything can fail on one rank alone, since it decides how all ranks wait. */
    sim->comm.threads_per_rank = threads > 0 ? threads : 1;
    Estimate estimate = {
        .populations = nd_allocate(&sim->failure, nd_model.populations, sizeof(nd_workload)),
        .bytes = nd_allocate(&sim->failure, nd_model.populations, sizeof(double *)),
    };
    if (estimate.populations && estimate.bytes) {
        estimate_and_split(sim, &estimate, threads);
        ND_EACH_POPULATION (b) {
            nd_free(estimate.populations[b].cost);
            nd_free(estimate.bytes[b]);
        }
    }
    nd_free(estimate.populations);
    nd_free(estimate.bytes);
    if (sim->failure.kind) return 1;
    sim->comm.threads_per_rank = sim->threads;
    return 0;
}
