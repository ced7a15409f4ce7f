/* The time loop. Each step goes through the tasks of the model's schedule, and each thread serves its own workers.
 *
 * These invariants give the same bits on any number of threads and ranks:
 *
 * 1. A worker writes only the neurons that it owns, and the synapses onto them.
 * 2. It reads another worker's values only after a meeting: a task that all threads reach together. A step in which it
 *    does so ends with another meeting, so nothing is overwritten while it is being read. Delay lines and reductions
 *    need none, since the next step writes to another place.
 * 3. An event in step s has the stamp s + 1, and with a delay of d steps it is delivered in step s + d. So if the
 *    shortest delay is d, the workers may go a window of d + 1 steps between exchanges of events. The rows of
 *    delay lines go with them, and allow a window of d steps. A source that needs nothing may run a window ahead.
 * 4. Events of one kind reach a target in one order: the oldest first, and then by source. No sum depends on the split.
 * 5. A run stops only at an exchange. Thread 0 of each rank votes there, so all workers stop at one step. If sources
 *    have run ahead, that is the next exchange.
 *
 * Between two meetings a worker needs nothing from the others, and goes through its tasks and steps without a pause.
 */
#include "nd_engine.h"

#include "../support/nd_float_mode.h"

enum { LONG_RUN = 100 };                     /* steps after which a look at every synapse costs little */
enum { WORTH_COPIES = 8 };                   /* steps */
static const double AHEAD_NANOSECONDS = 2e8; /* of estimated work, since a run cannot stop within it */
static const double CLOCK_NANOSECONDS = 2e4; /* of estimated work between looks at the clock */
static const int64_t STEP_NANOSECONDS = 10, SPIKE_NANOSECONDS = 100; /* for any step, and to record a spike */

typedef struct {
    nd_sim *sim;
    int thread, threads;
    nd_worker *first, *end; /* the workers that this thread serves */
    int64_t exchanged;      /* the last stamp that all workers know */
    int64_t clock_due;      /* the estimated work at which to look at the clock again */
    int64_t summed;         /* the step up to which the convolutions are summed ahead */
    int64_t emitted;        /* and that up to which the sources have run ahead */
    double phase_start;     /* 0 unless the phases are timed */
} ThreadContext;

static ThreadContext context_of(nd_sim *sim, int thread, int threads) {
    return (ThreadContext){sim,
                           thread,
                           threads,
                           nd_first_worker_of(sim, thread, threads),
                           nd_first_worker_of(sim, thread + 1, threads),
                           .exchanged = sim->step};
}

#define EACH_SERVED(worker, context) for (nd_worker *worker = (context)->first; worker < (context)->end; worker++)

static inline void wait_for_threads(const ThreadContext *context) {
    if (context->threads > 1) nd_wait_at(&context->sim->barrier, context->threads);
}

static inline bool is_meeting(nd_action action) { return action >= ND_SHARE; }

static void note_time(ThreadContext *context, nd_worker *worker, nd_action action) {
    const double now = nd_clock(), seconds = now - context->phase_start;
    if (action == ND_DELIVER) worker->share.delivery_seconds += seconds;
    else if (is_meeting(action)) worker->share.exchange_seconds += seconds;
    else worker->share.update_seconds += seconds;
    context->phase_start = now;
}

/* ---- Tasks that a worker does alone ---- */

static inline void release(nd_population_part *own, int64_t step) {
    ND_EACH_EVENT (event, own->part.block) own->part.events[event].fired_count = 0;
    if (own->refractory.wheel) nd_end_refractory_periods(&own->refractory, step);
}

static void publish_events(nd_worker *worker, int64_t step, bool ahead) {
    const nd_sim *sim = worker->sim;
    ND_EACH_POPULATION (b) {
        if (ahead != (sim->runs_sources_ahead && nd_model.block[b].population->is_source)) continue;
        ND_EACH_EVENT (event, b) {
            const nd_part *part = worker->parts[b];
            const nd_history history = sim->populations[b].histories[event];
            nd_event_list *own = nd_lists_at(history, step + 1) + history.first_thread + (worker - sim->workers);
            nd_publish_events(&part->events[event], &part->neurons, own, &worker->failure);
        }
    }
}

static inline void emit_spikes(nd_population_part *own, int64_t step) {
    if (own->poisson.wheel) nd_fire_poisson_spikes(own, step);
    else nd_fire_given_spikes(own, step);
}

static void solve_cables(const nd_part *part, const nd_task *task) {
    nd_solve_cable(&part->neurons, part->tree, nd_arrays_from(part, task->variable), nd_array_of(part, task->state),
                   nd_model.block[part->block].population->centred);
}

/* For a kernel that does not run in every step. A block has one warning, so its checks end with their first finding. */
static bool is_due(const nd_worker *worker, const nd_task *task, int64_t step) {
    const nd_sim *sim = worker->sim;
    if (task->action == ND_FIRST_STEP_ONLY) return step == sim->step;
    if (worker->parts[task->block]->tripped.step < step) return false;
    return task->action == ND_SPOT_CHECK ? nd_is_spot_check(sim->checks, step) : nd_is_ringing_check(sim->checks, step);
}

/* The switch has no default, so that the C compiler names an action that is missing. */
static inline void work(nd_worker *worker, const nd_task *task, int64_t step) {
    const int b = task->block;
    if (task->kernel) {
        if (task->action <= ND_DELIVER || is_due(worker, task, step)) task->kernel(worker->parts[b], step);
        return;
    }
    switch (task->action) {
    case ND_RECORD: nd_record_traces(worker, step); break;
    case ND_RELEASE: release(&worker->populations[b], step); break;
    case ND_SUM_PAST: nd_sum_pass(&worker->passes[task->variable], step, 0, 0, false); break;
    case ND_CONVOLVE: /* one that was summed ahead, and so is no meeting */
        nd_take_sums(&worker->passes[task->variable], step);
        break;
    case ND_SOLVE: solve_cables(worker->parts[b], task); break;
    case ND_SAVE_HELD:
        nd_keep_held(&worker->populations[b].refractory, nd_array_of(worker->parts[b], task->variable),
                     &worker->failure);
        break;
    case ND_RESTORE_HELD: nd_put_back_held(&worker->populations[b].refractory); break;
    case ND_READ_INPUT: nd_read_input(worker->parts[b], task->variable, step); break;
    case ND_EMIT: emit_spikes(&worker->populations[b], step); break;
    case ND_REMEMBER: nd_remember(worker->parts[b], task->variable, step); break;
    case ND_SAMPLE_EVENTS: nd_sample_events(worker, step); break;
    case ND_EXCHANGE: publish_events(worker, step, false); break; /* in a step without a meeting */
    case ND_UPDATE:
    case ND_DELIVER:
    case ND_FIRST_STEP_ONLY:
    case ND_SPOT_CHECK:
    case ND_RINGING_CHECK: break; /* these have a kernel */
    case ND_SHARE:
    case ND_SHARE_LINE:
    case ND_ADD_UP:
    case ND_STOP:
    case ND_TAKE_IN:
    case ND_WAIT: break; /* see `meet` */
    }
}

/* ---- Meetings ---- */

/* Reading the clock takes longer than the step of a small model, so it is read only after enough work. */
static inline bool wants_to_stop(ThreadContext *context, int64_t stamp) {
    const nd_sim *sim = context->sim;
    if (sim->worker_failed || sim->interrupt_asked) return true;
    const int64_t effort =
        ((int64_t)sim->step_cost + STEP_NANOSECONDS) * stamp + sim->recorded_events * SPIKE_NANOSECONDS;
    if (effort < context->clock_due || stamp < context->summed) return false;
    context->clock_due = effort + (int64_t)CLOCK_NANOSECONDS;
    return nd_clock() > sim->deadline;
}

static void exchange_events(ThreadContext *context, int64_t stamp, bool must_stop) {
    nd_sim *sim = context->sim;
    const int64_t first_stamp = context->exchanged + 1;
    if (sim->comm.ranks > 1) wait_for_threads(context);
    if (context->thread == 0) {
        bool stop = must_stop || wants_to_stop(context, stamp);
        if (sim->comm.ranks > 1) {
            enum { STOP = 1, ODD_VALUES = 2 };
            int flags = (stop ? STOP : 0) | (sim->passes_odd_values ? ODD_VALUES : 0);
            flags = nd_exchange_events(&sim->comm, &sim->exchanged, first_stamp, stamp, flags, &sim->workers->failure);
            stop = flags & STOP;
            if (flags & ODD_VALUES) sim->passes_odd_values = true;
        }
        if (stop) sim->stop_at = context->emitted > stamp ? context->emitted : stamp;
    }
    wait_for_threads(context);
    if (context->thread == 0) nd_record_events(sim->workers, first_stamp, stamp);
    context->exchanged = stamp;
}

static void share_array(ThreadContext *context, int block, real *array) {
    nd_sim *sim = context->sim;
    wait_for_threads(context);
    if (sim->comm.ranks == 1) return;
    if (context->thread == 0) nd_share_array(sim, block, array);
    wait_for_threads(context);
}

static void add_up(ThreadContext *context, int number) {
    nd_sim *sim = context->sim;
    double *sums = NULL;
    EACH_SERVED (worker, context) sums = nd_add_up_own_chunks(worker, number);
    wait_for_threads(context);
    if (sim->comm.ranks > 1) {
        if (context->thread == 0) nd_share_chunks(sim, number, sums);
        wait_for_threads(context);
    }
    const nd_reduction_state *state = &sim->reductions[number];
    const double total = nd_result_of(state, nd_sum_of_sums(sums, state->chunks), nd_model.reduction[number].is_mean);
    EACH_SERVED (worker, context) worker->totals[nd_model.reduction[number].result] = total;
}

/* All workers find the same. Nothing has changed yet in this step, so the run can end with the last one. */
static void stop_if_told(ThreadContext *context, int64_t step) {
    if (!nd_model.stop(context->first->parts[0], (nd_place){.step = step})) return;
    wait_for_threads(context); /* or a slower thread would take this step to be beyond the end */
    if (context->thread == 0) context->sim->has_stopped = true;
    exchange_events(context, step, true);
}

/* Gives a pass its source's present frame, and `sums` it. While the borders travel between ranks, each rank sums the
 * cells that need none of them. */
static void convolve(ThreadContext *context, const nd_task *task, int64_t step, bool sums) {
    nd_sim *sim = context->sim;
    const int pass = task->variable, source = nd_model.variable[nd_model.pass[pass].source].block;
    const int32_t *bounds = sim->populations[source].bounds + sim->comm.rank * sim->threads;
    const int64_t first = bounds[0], last = bounds[sim->threads], cells = sim->blocks[source].size;
    const int64_t reach = sim->comm.ranks > 1 ? context->first->passes[pass].shape.reach : 0;
    wait_for_threads(context);
    if (context->thread == 0) nd_start_borders(sim, pass);
    EACH_SERVED (worker, context) {
        nd_take_frame(&worker->passes[pass], step, first, last);
        if (sums) nd_sum_pass(&worker->passes[pass], step, first + reach, last - reach, true);
        if (context->phase_start) note_time(context, worker, ND_UPDATE);
    }
    if (sim->comm.ranks == 1) return;
    if (context->thread == 0) nd_finish_transfers(&sim->comm);
    wait_for_threads(context);
    EACH_SERVED (worker, context) {
        nd_take_frame(&worker->passes[pass], step, 0, first);
        nd_take_frame(&worker->passes[pass], step, last, cells);
        if (sums) nd_sum_pass(&worker->passes[pass], step, first + reach, last - reach, false);
    }
}

static void meet(ThreadContext *context, const nd_task *task, int64_t step) {
    const nd_sim *sim = context->sim;
    if (task->action == ND_EXCHANGE) {
        EACH_SERVED (worker, context) publish_events(worker, step, false);
        exchange_events(context, step + 1, false);
    } else if (task->action == ND_SHARE) share_array(context, task->block, nd_whole_array(sim, task->variable));
    else if (task->action == ND_SHARE_LINE)
        share_array(context, task->block, nd_row_at(&sim->delay_lines[task->variable], step));
    else if (task->action == ND_ADD_UP) add_up(context, task->variable);
    else if (task->action == ND_STOP) stop_if_told(context, step);
    else if (task->action == ND_WAIT) wait_for_threads(context);
    else convolve(context, task, step, task->action == ND_CONVOLVE);
    if (context->phase_start) note_time(context, context->first, task->action);
}

/* ---- Summing ahead ----
 * A pass whose source depends on no state is summed for several steps at once. Those of round 0 read stimuli, and those
 * of a later round read the results of earlier ones. The compiler's lookahead.py finds them. */

static bool is_summed_ahead(const nd_task *task) {
    return task->action == ND_CONVOLVE && nd_model.pass[task->variable].round != ND_NONE;
}

static void take_frames_of_round(ThreadContext *context, int round, int64_t step) {
    for (const nd_task *task = nd_model.schedule; task->action != ND_RECORD; task++) {
        if (task->needed_in >> round & 1)
            EACH_SERVED (worker, context) work(worker, task, step);
        if (is_summed_ahead(task) && nd_model.pass[task->variable].round == round) convolve(context, task, step, false);
    }
    wait_for_threads(context);
}

static void sum_ahead(ThreadContext *context, int64_t first) {
    const nd_sim *sim = context->sim;
    int steps = ND_STEPS_AHEAD;
    while (steps > 1 && steps * sim->step_cost > AHEAD_NANOSECONDS) steps /= 2;
    if (steps > sim->last_step - first) steps = (int)(sim->last_step - first);
    for (int round = 0; round < nd_model.rounds; round++) {
        for (int64_t step = first; step < first + steps; step++) take_frames_of_round(context, round, step);
        for (int pass = 0; pass < nd_model.passes; pass++)
            if (nd_model.pass[pass].round == round)
                EACH_SERVED (worker, context) nd_sum_ahead(&worker->passes[pass], first, steps);
    }
    context->summed = first + steps;
    if (context->phase_start) note_time(context, context->first, ND_UPDATE);
}

/* ---- Running the sources ahead ---- */

static int64_t end_of_window(const nd_sim *sim, int64_t start) {
    return start + sim->window < sim->last_step ? start + sim->window : sim->last_step;
}

/* Through the window that begins at `start`. The next meeting makes their events known to all. */
static void run_sources(ThreadContext *context, int64_t start) {
    context->emitted = end_of_window(context->sim, start);
    EACH_SERVED (worker, context) {
        for (int64_t step = start; step < context->emitted; step++)
            for (const nd_task *task = nd_model.schedule; task < nd_model.schedule + nd_model.tasks; task++) {
                if (task->of_source) work(worker, task, step);
                if (task->action == ND_EXCHANGE) publish_events(worker, step, true);
            }
        if (context->phase_start) note_time(context, worker, ND_UPDATE);
    }
}

/* ---- One thread's loop ---- */

/* A branch that is computed and not taken can raise the flags too. After many such false alarms a worker
 * looks less often at what no statement could overwrite, and at synapses. Its message may then be a little late. */
static void answer_alarm(nd_worker *worker, int64_t step) {
    if (step < worker->quiet_until && !nd_has_assigned_odd_values(worker)) return;
    if (!nd_check_finite(worker, step, true)) worker->false_alarms++;
    worker->quiet_until = step + (worker->false_alarms < 8 * LONG_RUN ? worker->false_alarms / 8 : LONG_RUN);
    worker->alarmed = false;
}

/* Only the worker in which a NaN is born sees a flag, and only in that step. So if the NaN is in a value that other
 * workers or later steps read, all must look for themselves from then on. */
static inline void listen_for_alarm(nd_worker *worker) {
    nd_sim *sim = worker->sim;
    if (!(nd_alarm_is_raised() || sim->passes_odd_values)) return;
    if (!sim->passes_odd_values && nd_has_prepared_odd_values(worker)) sim->passes_odd_values = true;
    worker->alarmed = true;
    nd_clear_alarm();
}

/* A NaN that was computed ahead of the run spreads through synapses without raising a flag. */
static bool has_odd_synapses(const nd_worker *worker) {
    ND_EACH_PROJECTION (b)
        if (worker->sim->blocks[b].has_odd_constants || nd_projection_part_of(worker, b)->has_odd_arrays) return true;
    return false;
}

/* A moment in the run: a task, or with `task` past the last one, the end of a step. */
typedef struct {
    int64_t step;
    int task;
} Moment;

static bool is_due_meeting(const nd_sim *sim, const nd_task *task, int64_t step) {
    if (task->action == ND_STOP) return step > sim->run_start;
    if (task->action == ND_ADD_UP)
        return sim->reductions[task->variable].interval == 1 || step % sim->reductions[task->variable].interval == 0;
    if (task->action != ND_SHARE_LINE) return is_meeting(task->action) && !is_summed_ahead(task);
    const nd_delay_line *line = &sim->delay_lines[task->variable];
    return !line->shortest || step == line->first_step;
}

/* The next task at which the workers must meet, or else the end of the run. */
static Moment next_meeting(const ThreadContext *context, Moment at) {
    const nd_sim *sim = context->sim;
    const int64_t stop_at = sim->stop_at, exchange_step = end_of_window(sim, context->exchanged) - 1;
    const bool starts_lines = nd_model.taps && at.step == sim->step; /* as the first step of a run may */
    if (context->exchanged < stop_at && sim->meets_only_for_events && !starts_lines)
        return (Moment){exchange_step, sim->exchange_task};
    for (; at.step < stop_at; at = (Moment){at.step + 1, 0})
        for (; at.task < nd_model.tasks; at.task++) {
            const nd_task *task = &nd_model.schedule[at.task];
            if (task->action == ND_EXCHANGE ? at.step == exchange_step : is_due_meeting(sim, task, at.step)) return at;
        }
    return at;
}

static void work_until(ThreadContext *context, nd_worker *worker, Moment at, Moment end) {
    for (;; at = (Moment){at.step + 1, 0}) {
        for (const int stop = at.step < end.step ? nd_model.tasks : end.task; at.task < stop; at.task++) {
            const nd_task *task = &nd_model.schedule[at.task];
            if (!task->only_ahead && !(task->of_source && context->sim->runs_sources_ahead))
                work(worker, task, at.step);
            if (context->phase_start) note_time(context, worker, task->action == ND_DELIVER ? ND_DELIVER : ND_UPDATE);
        }
        listen_for_alarm(worker);
        if (worker->failure.kind) context->sim->worker_failed = true;
        if (at.step == end.step) return;
        if (worker->alarmed) answer_alarm(worker, at.step + 1);
    }
}

static void run_thread(void *simulation, int thread, int threads) {
    nd_sim *sim = simulation;
    const nd_mode callers_mode = nd_enter_run_mode();
    ThreadContext context = context_of(sim, thread, threads);
    context.phase_start = sim->timing ? nd_clock() : 0;
    EACH_SERVED (worker, &context)
        if (has_odd_synapses(worker)) sim->passes_odd_values = true;
    const bool copies = threads > 1 && sim->last_step - sim->step >= WORTH_COPIES;
    if (copies)
        EACH_SERVED (worker, &context) nd_take_private_copies(worker);
    Moment at = {sim->step, 0};
    if (sim->runs_sources_ahead) {
        run_sources(&context, at.step);
        wait_for_threads(&context);
    }
    for (;;) {
        /* A step with convolutions ends in a meeting, so all threads come by here between steps. */
        if (nd_model.rounds && (at.task == 0 || at.task == nd_model.tasks)) {
            const int64_t next_step = at.task == 0 ? at.step : at.step + 1;
            if (next_step >= context.summed && next_step < sim->stop_at) sum_ahead(&context, next_step);
        }
        const Moment meeting = next_meeting(&context, at);
        /* A thread that serves several workers takes them in the direction of ND_EACH_TILE. */
        EACH_SERVED (worker, &context)
            work_until(&context, meeting.step & 1 ? context.end - 1 - (worker - context.first) : worker, at, meeting);
        at = meeting;
        if (at.step >= sim->stop_at) break;
        if (sim->runs_sources_ahead && at.task == sim->exchange_task && at.step + 1 < sim->stop_at)
            run_sources(&context, at.step + 1);
        meet(&context, &nd_model.schedule[at.task++], at.step);
    }
    /* An infinite parameter or value can spread without raising a flag. */
    EACH_SERVED (worker, &context) {
        const bool thorough = at.step - sim->step >= LONG_RUN || worker->alarmed;
        nd_check_finite(worker, at.step, thorough);
        worker->alarmed = false;
        if (copies) nd_give_back_private_copies(worker);
    }
    nd_leave_run_mode(callers_mode);
}

void nd_run_steps(nd_sim *sim, int64_t last_step, double deadline, int threads) {
    sim->last_step = last_step;
    sim->stop_at = last_step;
    sim->deadline = deadline;
    nd_run_threads(sim, threads, run_thread, sim);
    sim->step = sim->stop_at;
}

/* ---- Between runs ---- */

static void perform(ThreadContext *context, const nd_task *task) {
    if (task->action == ND_STOP) return;
    if (is_meeting(task->action)) {
        meet(context, task, context->sim->step);
        return;
    }
    EACH_SERVED (worker, context) work(worker, task, context->sim->step);
}

void nd_prepare_step(nd_sim *sim) {
    ThreadContext context = context_of(sim, 0, 1);
    for (const nd_task *task = nd_model.schedule; task->action != ND_RECORD; task++) perform(&context, task);
    for (int k = 0; k < nd_model.reading_tasks; k++) perform(&context, &nd_model.schedule[nd_model.tasks + k]);
}
