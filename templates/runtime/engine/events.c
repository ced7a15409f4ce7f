/* The events that a network remembers: how far back, and how they are forgotten, saved and restored. */
#include "nd_engine.h"

enum { LONGEST_WINDOW = 64, LONGEST_BATCH = 500, BATCH_BITS = 1 << 26 };
static const double WINDOW_NANOSECONDS = 5e7; /* a run can stop only between windows */

/* With a shortest delay of d steps, workers need each other's events only once in d + 1 steps. On a GPU, the
 * window is the most steps that can pass before the host takes their events. */
static int64_t choose_window(const nd_sim *sim, bool with_sources) {
    if (nd_has_device()) {
        double neurons = 0;
        ND_EACH_POPULATION (b) neurons += (double)sim->blocks[b].size;
        return (int64_t)fmax(1, fmin(LONGEST_BATCH, BATCH_BITS / neurons));
    }
    if (sim->threads * sim->comm.ranks == 1) return 1;
    int64_t window = (int64_t)fmax(1, fmin(LONGEST_WINDOW, WINDOW_NANOSECONDS / sim->step_cost));
    ND_EACH_PROJECTION (b)
        ND_EACH_ROUTE (route, b) {
            const int64_t shortest = nd_projection_state_of(sim, b)->delays[route].shortest;
            const nd_route *way = &nd_model.block[b].projection->route[route];
            const bool counts =
                !way->by_target && (with_sources || !nd_model.block[way->population].population->is_source);
            if (counts && shortest < window) window = shortest + 1;
        }
    /* A delayed value is read at the start of a step, and so is needed a step sooner than an event. */
    for (int tap = 0; tap < nd_model.taps; tap++) {
        const int64_t shortest = sim->delay_lines[nd_model.tap[tap].line].shortest;
        if (shortest && shortest < window) window = shortest;
    }
    /* A power of two, so that windows end where the sums ahead do. */
    while (nd_model.rounds && window & (window - 1)) window--;
    return window;
}

int nd_check_steps(int block, double steps, nd_failure *failure) {
    if (steps >= 0 && steps < 0x1p31) return 0;
    return nd_fail(
        failure, ND_WRONG_MODEL, nd_model.block[block].line,
        "a delay of %s is negative, or out of range\n  hint: bound a draw, as in normal(1 ms, 1 ms, low = 0 ms)",
        nd_model.block[block].name);
}

static int allocate_history(nd_sim *sim, int b, int event) {
    nd_population_state *state = &sim->populations[b];
    /* One worker can be a window ahead of another that still reads, and its sources one more. */
    const int64_t stamps = nd_longest_delay(sim, b, event) + (2 + sim->runs_sources_ahead) * sim->window;
    nd_history history = nd_plan_history(stamps, sim->threads, sim->comm.ranks > 1);
    const int64_t lists = history.slots * history.lists_in_slot;
    if (nd_check_rank_memory(sim, (double)lists * sizeof *history.lists)) return 1;
    history.lists = nd_allocate(&sim->failure, lists, sizeof *history.lists);
    if (!history.lists) return 1;
    state->histories[event] = history;
    sim->exchanged.histories[sim->exchanged.history_count++] = (nd_shared_history){history, state->bounds};
    return 0;
}

ND_RARE int nd_allocate_histories(nd_sim *sim) {
    sim->runs_sources_ahead = nd_may_run_sources_ahead(sim) && choose_window(sim, false) > 2 * choose_window(sim, true);
    sim->window = choose_window(sim, !sim->runs_sources_ahead);
    ND_EACH_POPULATION (b)
        ND_EACH_EVENT (event, b)
            if (allocate_history(sim, b, event)) return 1;
    return 0;
}

ND_RARE void nd_forget_events(nd_sim *sim) {
    for (int tap = 0; tap < nd_model.taps; tap++) sim->delay_lines[nd_model.tap[tap].line].first_step = sim->step;
    ND_EACH_POPULATION (b)
        ND_EACH_EVENT (event, b) nd_clear_history(sim->populations[b].histories[event]);
    sim->passes_odd_values = false;
    ND_EACH_WORKER (worker, sim) {
        worker->quiet_until = worker->false_alarms = 0;
        ND_EACH_POPULATION (b) {
            nd_population_part *own = &worker->populations[b];
            ND_EACH_EVENT (event, b) own->part.events[event].fired_count = 0;
            own->given.next = 0;
            own->poisson.step = ND_NONE;
            nd_forget_refractory_periods(&own->refractory);
        }
        ND_EACH_PROJECTION (b) {
            ND_EACH_ROUTE (route, b) nd_clear_queue(&worker->parts[b]->queues[route]);
            if (worker->parts[b]->bundle) worker->parts[b]->bundle->cursors.count = 0;
        }
    }
}

/* ---- Checkpoints ---- */

int64_t nd_past_events(const nd_sim *sim, int block, int event, int64_t stamp, int32_t *neurons) {
    int64_t count = 0;
    ND_EACH_PAST_EVENT (neuron, sim->populations[block].histories[event], stamp) {
        if (neurons) neurons[count] = *neuron;
        count++;
    }
    return count;
}

void nd_begin_restore(nd_sim *sim, int64_t step) {
    nd_will_read(sim, ND_NONE);
    nd_empty_device(sim);
    sim->step = step;
    nd_forget_events(sim);
}

/* The list in which a run would have put the neuron. `bounds` are those of this rank's workers. */
static int list_for(nd_history history, const int32_t *bounds, int32_t neuron) {
    int list = 0;
    while (list + 1 < history.lists_in_slot && neuron >= bounds[list + 1 - history.first_thread]) list++;
    return list;
}

int nd_restore_events(nd_sim *sim, int block, int event, int64_t count, const int64_t *stamps, const int32_t *neurons) {
    nd_begin_call(sim);
    for (int64_t k = 0; k < count && !sim->failure.kind; k++) {
        const nd_history history = sim->populations[block].histories[event];
        const int32_t *bounds = sim->populations[block].bounds + sim->comm.rank * sim->threads;
        nd_event_list *list = nd_lists_at(history, stamps[k]) + list_for(history, bounds, neurons[k]);
        int32_t *place = nd_extend_list(list, 1, &sim->failure);
        if (place) *place = neurons[k];
    }
    return nd_any_rank_failed(sim);
}

ND_RARE int nd_end_restore(nd_sim *sim) {
    nd_begin_call(sim);
    ND_EACH_WORKER (worker, sim) {
        ND_EACH_POPULATION (b) nd_resume_refractory_periods(&worker->populations[b].refractory, sim->step);
        ND_EACH_PROJECTION (b) {
            ND_EACH_ROUTE (route, b) nd_refill_queue(&worker->parts[b]->queues[route], sim->step);
            if (worker->parts[b]->bundle) nd_refill_cursors(worker->parts[b]->bundle, sim->step);
        }
    }
    return nd_any_rank_failed(sim);
}
