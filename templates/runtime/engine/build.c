/* From parameters to a network at time 0. */
#include "nd_engine.h"

/* dt is kept as a ratio of whole numbers if it is a short decimal; nd_time says why. */
static int set_clock(nd_sim *sim) {
    const double dt = sim->parameters[nd_model.dt];
    if (!(dt > 0 && isfinite(dt))) return ND_WRONG(sim, 0, "dt must be positive, not %g", dt);
    sim->time_scale = dt;
    sim->time_divisor = 1;
    for (double power = 1e9; power >= 1; power /= 10) {
        if (rint(dt * power) / power != dt) continue;
        sim->time_scale = rint(dt * power);
        sim->time_divisor = power;
    }
    return 0;
}

static int set_seed(nd_sim *sim) {
    const double seed = sim->parameters[nd_model.seed];
    if (sim->has_seed) return 0;
    if (!(seed >= 0 && seed <= 0x1p53 && seed == rint(seed)))
        return ND_WRONG(sim, 0, "the seed must be a whole number from 0 up, not %g", seed);
    sim->seed = (uint64_t)seed;
    return 0;
}

static int allocate_block(nd_sim *sim, int b) {
    const nd_block *block = &nd_model.block[b];
    nd_block_state *state = &sim->blocks[b];
    state->constants = nd_allocate(&sim->failure, 1, block->constants_size);
    state->streams = nd_allocate(&sim->failure, block->streams, sizeof(uint64_t));
    if (sim->failure.kind) return 1;
    for (int stream = 0; stream < block->streams; stream++) state->streams[stream] = nd_stream(sim->seed, b, stream);
    return block->population ? nd_allocate_population(sim, b) : 0;
}

/* The values that rules read, which every rank needs for all neurons. */
static void initialise_everywhere(nd_sim *sim) {
    ND_EACH_POPULATION (b) {
        nd_part whole = nd_part_of(sim, b, 0, (int32_t)sim->blocks[b].size);
        nd_initialise_neurons(&whole, nd_model.block[b].population->initialise_everywhere);
    }
}

/* All that comes before the work is split. */
static int lay_out(nd_sim *sim, int threads) {
    if (threads > 1 && !nd_has_threads())
        return ND_WRONG(sim, 0, "this model was compiled without OpenMP, for one thread");
    if (nd_find_device(sim)) return 1;
    nd_refresh_parameters(sim);
    if (set_clock(sim) || set_seed(sim)) return 1;
    double bytes = 0;
    ND_EACH_POPULATION (b) {
        if (nd_lay_out_population(sim, b)) return 1;
        bytes += (double)sim->populations[b].elements * nd_bytes_per_element(b);
    }
    for (int pass = 0; pass < nd_model.passes; pass++)
        if (nd_check_pass(sim, pass, &bytes)) return 1;
    if (nd_check_rank_memory(sim, bytes / sim->comm.ranks)) return 1;
    for (int b = 0; b < nd_model.blocks; b++)
        if (allocate_block(sim, b)) return 1;
    if (nd_allocate_neuron_arrays(sim)) return 1;
    nd_refresh_constants(sim);
    if (nd_validate(sim) || nd_prepare_reductions(sim)) return 1;
    initialise_everywhere(sim);
    ND_EACH_PROJECTION (b)
        if (nd_prepare_projection(sim, b)) return 1;
    return 0;
}

static int make_workers(nd_sim *sim, int threads) {
    if (nd_split_work(sim, threads)) return 1;
    ND_EACH_WORKER (worker, sim)
        if (nd_start_worker(sim, worker)) return 1;
    return 0;
}

static void initialise_populations(nd_worker *worker) {
    ND_EACH_POPULATION (b) nd_initialise_neurons(worker->parts[b], nd_model.block[b].population->initialise);
    if (!worker->sim->built) {
        nd_start_passes(worker);
        return;
    }
    for (int pass = 0; pass < nd_model.passes; pass++) nd_clear_past(&worker->passes[pass]);
}

static void check_initial_values(nd_worker *worker) { nd_check_finite(worker, 0, true); }

/* Sets every value to its initial one. */
static int start_afresh(nd_sim *sim) {
    sim->step = 0;
    nd_forget_warnings(sim);
    nd_each_worker(sim, initialise_populations);
    if (nd_connect_projections(sim)) return 1;
    nd_each_worker(sim, check_initial_values);
    for (int b = 0; b < nd_model.blocks; b++) sim->blocks[b].must_derive = true;
    return nd_any_rank_failed(sim);
}

/* What can fail on one rank alone is followed by nd_any_rank_failed, which also picks up the failure. */
ND_RARE int nd_build(nd_sim *sim, int threads) {
    nd_begin_call(sim);
    lay_out(sim, threads);
    if (nd_any_rank_failed(sim)) return 1;
    make_workers(sim, threads);
    if (nd_any_rank_failed(sim)) return 1;
    if (start_afresh(sim) || nd_measure_delay_lines(sim)) return 1;
    if (!nd_allocate_histories(sim)) nd_allocate_delay_lines(sim);
    if (nd_any_rank_failed(sim) || nd_prepare_recorders(sim)) return 1;
    ND_EACH_POPULATION (b)
        if (nd_model.block[b].population->spike_table != ND_NONE && nd_load_given_spikes(sim, b)) return 1;
    nd_forget_events(sim);
    sim->built = true;
    return nd_refresh(sim) || nd_fill_device(sim);
}

void nd_reseed(nd_sim *sim, int block, int stream, uint64_t seed) {
    const uint64_t key = sim->blocks[block].streams[stream] = nd_stream(seed, block, stream);
    const nd_population *population = nd_model.block[block].population;
    if (!population || !population->rate || population->rate_stream != stream) return;
    ND_EACH_WORKER (worker, sim) {
        worker->populations[block].poisson.key = key;
        worker->populations[block].poisson.step = ND_NONE;
    }
}

void nd_redraw_at_reset(nd_sim *sim, int projection) { nd_projection_state_of(sim, projection)->is_stale = true; }

ND_RARE int nd_reset(nd_sim *sim) {
    nd_begin_call(sim);
    nd_empty_device(sim);
    nd_refresh_constants(sim);
    initialise_everywhere(sim);
    if (start_afresh(sim)) return 1;
    nd_forget_events(sim);
    for (int r = 0; r < nd_model.recorders; r++) sim->recordings[r].stamps.count = sim->recordings[r].values.count = 0;
    ND_EACH_WORKER (worker, sim) nd_choose_recorded_synapses(worker);
    return nd_any_rank_failed(sim) || nd_refresh(sim);
}
