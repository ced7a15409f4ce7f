/* Splits each population among the workers, so that their estimated costs are level.
 *
 * A neuron costs its update and its incoming synapses. Every rank makes the same estimate from the rules
 * alone, before any synapse exists. The split changes the speed and never a result.
 */
#include "nd_runtime.h"

static const double SPIKES_PER_STEP = 1e-3; /* of a typical source: 10 Hz at 0.1 ms */
static const double WORTH_A_THREAD = 1500;  /* nanoseconds of work in a step */
static const double WORTH_A_MEETING = 2500; /* and so many more for each barrier */

/* Workers own whole bytes of the spike bitmaps, and whole groups. */
static int32_t grain_of(nd_layout layout) { return layout.group < 8 ? 8 : layout.group; }
static int64_t grains_in(nd_layout layout) {
    return ((int64_t)layout.neurons + grain_of(layout) - 1) / grain_of(layout);
}

typedef struct {
    double *cost, *bytes; /* of each grain */
    double total_cost, segmented_cost;
} Estimate;

static bool estimate_population(nd_sim *sim, int b, Estimate *estimate) {
    const nd_layout layout = sim->blocks[b].layout;
    const int64_t grains = grains_in(layout);
    double *synapses = nd_allocate(sim, NULL, grains, sizeof(double));
    estimate->cost = nd_allocate(sim, NULL, grains, sizeof(double));
    estimate->bytes = nd_allocate(sim, NULL, grains, sizeof(double));
    const double elements = (double)sim->blocks[b].elements / (double)grains;
    for (int64_t g = 0; !sim->failure.kind && g < grains; g++) {
        estimate->cost[g] = elements * nd_model.block[b].step_cost;
        estimate->bytes[g] = elements * ((double)nd_model.block[b].arrays * sizeof(real) + 16);
    }
    for (int p = nd_model.populations; !sim->failure.kind && p < nd_model.blocks; p++) {
        const nd_block *block = &nd_model.block[p];
        if (block->projection->post != b || sim->unconnected) continue;
        memset(synapses, 0, (size_t)grains * sizeof(double));
        nd_add_expected_synapses(sim, p, grain_of(layout), synapses);
        for (int64_t g = 0; g < grains; g++) {
            estimate->cost[g] += synapses[g] * (block->step_cost + SPIKES_PER_STEP * block->projection->event_cost);
            if (block->projection->delay == ND_NONE)
                estimate->segmented_cost += synapses[g] * SPIKES_PER_STEP * block->projection->event_cost;
            estimate->bytes[g] += synapses[g] * nd_bytes_per_synapse(p);
        }
    }
    for (int64_t g = 0; !sim->failure.kind && g < grains; g++) estimate->total_cost += estimate->cost[g];
    nd_free(synapses);
    return !sim->failure.kind;
}

/* Before any synapse is drawn, only the delays that a whole projection shares are known. */
static double meetings_per_step(const nd_sim *sim) {
    double meetings = !sim->meets_only_for_spikes;
    for (int b = nd_model.populations; b < nd_model.blocks; b++) {
        const nd_projection *projection = nd_model.block[b].projection;
        if (projection->on_pre && projection->delay != ND_NONE)
            meetings =
                fmax(meetings, 1 / fmax(1, 1 + (double)nd_nearest_step(sim, sim->parameters[projection->delay])));
    }
    return meetings;
}

static int choose_threads(nd_sim *sim, int asked, double cost) {
    if (asked > 0) return asked;
    const double least_work = WORTH_A_THREAD + WORTH_A_MEETING * meetings_per_step(sim);
    int64_t threads = (int64_t)fmin(cost / sim->ranks / least_work, nd_available_threads());
    if (threads < 1 || sim->ranks > 1) threads = 1; /* a launcher has given each rank its core */
    sim->pace.enabled = threads > 1;
    return (int)threads;
}

/* Every population is normally shared by all workers, which keeps them level whatever the firing rates. But a row
 * with many delays is delivered in short segments, and sharing shortens those further. So where such rows are
 * most of the work, and no barrier within a step makes one population wait for another, populations stay whole. */
static bool keeps_populations_whole(const nd_sim *sim, const Estimate *estimates, double cost) {
    if (!sim->meets_only_for_spikes) return false;
    double segmented = 0;
    for (int b = 0; b < nd_model.populations; b++) segmented += estimates[b].segmented_cost;
    return segmented > cost / 2;
}

/* Cuts one population so that each worker's load, with what it has from earlier ones, nears the mean.
 * `later` is the cost of the populations still to come that the mean takes in. */
static void cut(nd_sim *sim, int b, const Estimate *estimate, double later, double *load, double *own_bytes) {
    const int workers = sim->ranks * sim->threads;
    nd_block_state *state = &sim->blocks[b];
    const int64_t grains = grains_in(state->layout), grain = grain_of(state->layout);
    const bool whole = later > 0;
    double remaining = estimate->total_cost + later;
    for (int w = 0; w < workers; w++) remaining += load[w];
    int64_t g = 0;
    for (int w = 0; w < workers; w++) {
        const double fair = remaining / (workers - w);
        for (; g < grains && (w == workers - 1 || load[w] + estimate->cost[g] / 2 <= fair); g++) {
            load[w] += estimate->cost[g];
            if (w / sim->threads == sim->rank) *own_bytes += estimate->bytes[g];
        }
        remaining -= whole ? fair : load[w];
        state->bounds[w + 1] = (int32_t)(g * grain < state->size ? g * grain : state->size);
    }
}

int nd_split_work(nd_sim *sim, int threads) {
    Estimate *estimates = nd_allocate(sim, NULL, nd_model.populations, sizeof *estimates);
    double cost = 0, own_bytes = 0;
    for (int b = 0; estimates && b < nd_model.populations && estimate_population(sim, b, &estimates[b]); b++)
        cost += estimates[b].total_cost;
    sim->threads = choose_threads(sim, threads, cost);
    const int workers = sim->ranks * sim->threads;
    sim->step_cost = cost / sim->ranks / sim->threads;
    double *load = nd_allocate(sim, NULL, workers, sizeof(double));
    sim->workers = nd_allocate(sim, NULL, sim->threads, sizeof(nd_worker));
    for (int b = 0; b < nd_model.populations; b++)
        sim->blocks[b].bounds = nd_allocate(sim, NULL, workers + 1, sizeof(int32_t));

    double later = !sim->failure.kind && keeps_populations_whole(sim, estimates, cost) ? cost : 0;
    /* The populations with the coarsest grains go first, so that the finer ones can level the rest. */
    for (int done = 0; !sim->failure.kind && done < nd_model.populations; done++) {
        int next = 0;
        double coarsest = -1;
        for (int b = 0; b < nd_model.populations; b++) {
            const double grain_cost = estimates[b].total_cost / (double)grains_in(sim->blocks[b].layout);
            if (!sim->blocks[b].bounds[workers] && grain_cost > coarsest) next = b, coarsest = grain_cost;
        }
        later = fmax(0, later - estimates[next].total_cost);
        cut(sim, next, &estimates[next], later, load, &own_bytes);
    }
    for (int w = 0; !sim->failure.kind && w < sim->threads; w++) {
        sim->workers[w].number = sim->rank * sim->threads + w;
        sim->workers[w].share.cost = load[sim->workers[w].number];
    }
    for (int b = 0; estimates && b < nd_model.populations; b++) nd_free(estimates[b].cost), nd_free(estimates[b].bytes);
    nd_free(estimates);
    nd_free(load);
    return sim->failure.kind || nd_check_memory(sim, own_bytes);
}
