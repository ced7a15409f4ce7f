/* A run, as the host sees it: on a device, on the threads that it chose, or on as many as are fastest. */
#include "nd_engine.h"

static void run_tuned(nd_sim *sim, int64_t last_step, double deadline) {
    do {
        const nd_stretch stretch = nd_plan_stretch(&sim->thread_tuner);
        const int64_t first_step = sim->step;
        const double start = nd_clock();
        nd_run_steps(sim, last_step, fmin(deadline, start + stretch.seconds), stretch.one_thread ? 1 : sim->threads);
        nd_learn_from_stretch(&sim->thread_tuner, nd_clock() - start, (double)(sim->step - first_step));
    } while (sim->step < last_step && !sim->has_stopped && !nd_this_rank_failed(sim) && !sim->interrupt_asked &&
             nd_clock() < deadline);
}

static void mark_plastic_projections(nd_sim *sim) {
    ND_EACH_PROJECTION (b) {
        const nd_block *block = &nd_model.block[b];
        for (int v = block->first_array; v < block->first_array + block->arrays; v++)
            if (nd_model.variable[v].flags & ND_CHANGES) nd_projection_state_of(sim, b)->is_stale = true;
    }
}

static void gather_traces(nd_sim *sim) {
    for (int r = 0; r < nd_model.recorders; r++) {
        if (!nd_is_trace(r)) continue;
        const nd_recording *recording = &sim->recordings[r];
        const int64_t samples = nd_first_sample_from(recording, sim->step) - recording->first_sample;
        nd_gather_samples(sim, nd_model.recorder[r].block, recording->view, recording->samples, samples);
    }
}

int nd_run(nd_sim *sim, int64_t steps, double seconds, double **traces) {
    if (nd_check_inputs(sim, steps) || nd_refresh(sim)) return 1;
    if (sim->pretending) return nd_fail(&sim->failure, ND_FAILED_RUN, 0, "one rank of many cannot run alone");
    if (steps > ND_MOST_STEPS - sim->step)
        return nd_fail(&sim->failure, ND_FAILED_RUN, 0, "a simulation has at most 2^40 steps");
    for (int r = 0; r < nd_model.recorders; r++) {
        nd_recording *recording = &sim->recordings[r];
        recording->samples = traces[r];
        recording->first_sample = nd_is_trace(r) ? nd_first_sample_from(recording, sim->step) : recording->values.count;
    }
    mark_plastic_projections(sim);
    nd_merge_again(sim);
    nd_slice_again(sim);
    const int64_t last_step = sim->step + steps;
    const double deadline = nd_clock() + seconds;
    if (nd_has_device()) nd_run_on_device(sim, last_step, deadline);
    else if (sim->tunes_threads) run_tuned(sim, last_step, deadline);
    else nd_run_steps(sim, last_step, deadline, sim->threads);

    if (sim->comm.ranks > 1) gather_traces(sim);
    nd_join_event_samples(sim);
    if (nd_any_rank_failed(sim)) return 1;
    nd_note_odd_samples(sim);
    return 0;
}

void nd_begin_run(nd_sim *sim) {
    sim->run_start = sim->step;
    sim->has_stopped = false;
}

int nd_has_stopped(const nd_sim *sim) { return sim->has_stopped; }

void nd_interrupt(nd_sim *sim) { sim->interrupt_asked = true; }

int nd_take_interrupt(nd_sim *sim) {
    int64_t interrupted = atomic_exchange(&sim->interrupt_asked, false);
    nd_reduce(&sim->comm, &interrupted, 1, ND_MAXIMUM);
    return (int)interrupted;
}
