/* The time loop. Each step goes through the model's schedule, and each thread serves its own workers.
 *
 * A worker writes only the neurons that it owns and their incoming synapses, and reads spikes in one fixed
 * order. So no sum depends on the split, and any number of threads and ranks give the same bits.
 */
#include "nd_runtime.h"

#include "nd_mode.h"

enum { LONG_RUN = 100 };                     /* steps after which a look at every synapse costs little */
static const double AHEAD_NANOSECONDS = 2e8; /* of estimated work, since a run cannot stop within it */
static const double CLOCK_NANOSECONDS = 2e4; /* of estimated work between looks at the clock */

/* ---- One thread's loop ---- */

typedef struct {
    nd_sim *sim;
    int thread, threads;
    nd_worker *first, *end; /* the workers that this thread serves */
    int64_t exchanged;      /* the last stamp that all workers know */
    int64_t clock_due;
    int64_t summed;     /* the step up to which the convolutions are summed ahead */
    double phase_start; /* 0 unless the phases are timed */
} Crew;

static Crew crew_of(nd_sim *sim, int thread, int threads) {
    nd_worker *first = sim->workers + (int64_t)sim->threads * thread / threads;
    nd_worker *end = sim->workers + (int64_t)sim->threads * (thread + 1) / threads;
    return (Crew){sim, thread, threads, first, end, .exchanged = sim->step};
}

#define EACH_WORKER(worker, crew) for (nd_worker *worker = (crew)->first; worker < (crew)->end; worker++)

static void exchange_spikes(Crew *crew, int64_t stamp) {
    nd_sim *sim = crew->sim;
    if (sim->ranks > 1) nd_barrier(sim, crew->threads);
    if (crew->thread == 0) {
        bool stop = sim->worker_failed || sim->interrupt_asked;
        const int64_t effort = (int64_t)(sim->step_cost + 10) * stamp + sim->recorded_spikes * 100;
        if (effort >= crew->clock_due && stamp >= crew->summed) {
            crew->clock_due = effort + (int64_t)CLOCK_NANOSECONDS;
            stop |= nd_clock() > sim->deadline;
        }
        if (nd_exchange_spikes(sim, crew->exchanged + 1, stamp, stop)) sim->stop_at = stamp;
    }
    nd_barrier(sim, crew->threads);
    if (crew->thread == 0) nd_record_spikes(sim->workers, crew->exchanged + 1, stamp);
    crew->exchanged = stamp;
}

static void share(Crew *crew, const nd_task *task) {
    nd_sim *sim = crew->sim;
    nd_barrier(sim, crew->threads);
    if (sim->ranks == 1) return;
    if (crew->thread == 0) nd_share_array(sim, task->block, nd_whole_array(sim, task->variable));
    nd_barrier(sim, crew->threads);
}

static void note_time(Crew *crew, nd_worker *worker, nd_action action) {
    const double now = nd_clock(), seconds = now - crew->phase_start;
    if (action == ND_DELIVER) worker->share.delivery_seconds += seconds;
    else if (action >= ND_SHARE) worker->share.exchange_seconds += seconds;
    else worker->share.update_seconds += seconds;
    crew->phase_start = now;
}

/* While the borders travel between ranks, each sums the cells that need none of them. */
static void convolve(Crew *crew, const nd_task *task, int64_t step, bool sums) {
    nd_sim *sim = crew->sim;
    const int pass = task->variable, source = nd_model.variable[nd_model.pass[pass].source].block;
    const int32_t *bounds = sim->blocks[source].bounds + sim->rank * sim->threads;
    const int64_t first = bounds[0], last = bounds[sim->threads], cells = sim->blocks[source].size;
    const int64_t reach = sim->ranks > 1 ? nd_pass_reach(sim, pass) : 0;
    nd_barrier(sim, crew->threads);
    if (crew->thread == 0) nd_start_borders(sim, pass);
    EACH_WORKER (worker, crew) {
        nd_take_frame(&worker->parts[task->block], pass, step, first, last);
        if (sums) nd_sum_pass(&worker->parts[task->block], pass, step, first + reach, last - reach, true);
        if (crew->phase_start) note_time(crew, worker, ND_UPDATE);
    }
    if (sim->ranks == 1) return;
    if (crew->thread == 0) nd_finish_borders(sim);
    nd_barrier(sim, crew->threads);
    EACH_WORKER (worker, crew) {
        nd_take_frame(&worker->parts[task->block], pass, step, 0, first);
        nd_take_frame(&worker->parts[task->block], pass, step, last, cells);
        if (sums) nd_sum_pass(&worker->parts[task->block], pass, step, first + reach, last - reach, false);
    }
}

static inline void work(nd_worker *worker, const nd_task *task, int64_t step) {
    nd_part *part = &worker->parts[task->block];
    if (task->kernel) {
        if (task->action != ND_PRIME || step == part->sim->step) task->kernel(part, step);
    } else if (task->action == ND_RECORD) nd_record_traces(worker, step);
    else if (task->action == ND_RELEASE) nd_begin_spike_step(part, step);
    else if (task->action == ND_RECALL) nd_sum_pass(part, task->variable, step, 0, 0, false);
    else if (task->action == ND_SOLVE) nd_solve_cable(part, task);
    else if (task->action == ND_KEEP) nd_keep_held(part, task->variable);
    else if (task->action == ND_PUT_BACK) nd_put_back_held(part);
    else if (task->action == ND_FEED) nd_feed(part, task->variable, step);
    else if (task->action == ND_EMIT) nd_emit_given(part, step);
}

/* A task that involves all workers. */
static void meet(Crew *crew, const nd_task *task, int64_t step) {
    if (task->action == ND_EXCHANGE) exchange_spikes(crew, step + 1);
    else if (task->action == ND_SHARE) share(crew, task);
    else if (task->action == ND_WAIT) nd_barrier(crew->sim, crew->threads);
    else convolve(crew, task, step, task->action == ND_CONVOLVE);
    if (crew->phase_start) note_time(crew, crew->first, task->action);
}

static bool is_summed_ahead(const nd_task *task) {
    return task->action == ND_CONVOLVE && nd_model.pass[task->variable].stage != ND_NONE;
}

static inline void work_or_take_sums(nd_worker *worker, const nd_task *task, int64_t step) {
    if (task->action == ND_CONVOLVE) nd_take_sums(&worker->parts[task->block], task->variable, step);
    else work(worker, task, step);
}

/* Stage by stage, gives the passes that no state feeds their next frames, and sums those; see lookahead.py. */
static void sum_ahead(Crew *crew, int64_t first) {
    nd_sim *sim = crew->sim;
    int steps = ND_STEPS_AHEAD;
    while (steps > 1 && steps * sim->step_cost > AHEAD_NANOSECONDS) steps /= 2;
    if (steps > sim->last_step - first) steps = (int)(sim->last_step - first);
    for (int stage = 0; stage < nd_model.stages; stage++) {
        for (int64_t step = first; step < first + steps; step++) {
            for (const nd_task *task = nd_model.schedule; task->action != ND_RECORD; task++) {
                if (task->feeds >> stage & 1)
                    EACH_WORKER (worker, crew) work_or_take_sums(worker, task, step);
                if (is_summed_ahead(task) && nd_model.pass[task->variable].stage == stage)
                    convolve(crew, task, step, false);
            }
            nd_barrier(sim, crew->threads);
        }
        for (int pass = 0; pass < nd_model.passes; pass++)
            if (nd_model.pass[pass].stage == stage)
                EACH_WORKER (worker, crew) nd_sum_ahead(&worker->parts[nd_model.pass[pass].block], pass, first, steps);
    }
    crew->summed = first + steps;
    if (crew->phase_start) note_time(crew, crew->first, ND_UPDATE);
}

/* A branch that is computed and not taken can raise the flags too. After many such false alarms a worker
 * looks less often, and the time in its message may then be a little late. */
static void answer_alarm(nd_worker *worker, int64_t step) {
    if (step < worker->quiet_until) return;
    if (!nd_check_finite(worker, step, true)) worker->false_alarms++;
    worker->quiet_until = step + (worker->false_alarms < 8 * LONG_RUN ? worker->false_alarms / 8 : LONG_RUN);
    worker->alarmed = false;
}

/* A place in the run: a task, or with `task` past the last one, the end of a step. */
typedef struct {
    int64_t step;
    int task;
} Place;

/* The next task at which the workers must meet, or else the end of the run. */
static Place next_meeting(const Crew *crew, Place at) {
    const nd_sim *sim = crew->sim;
    const int64_t stop_at = sim->stop_at, window_end = crew->exchanged + sim->window;
    const int64_t due = (window_end < sim->last_step ? window_end : sim->last_step) - 1;
    if (crew->exchanged < stop_at && sim->meets_only_for_spikes) return (Place){due, sim->exchange_task};
    for (; at.step < stop_at; at = (Place){at.step + 1, 0})
        for (; at.task < nd_model.tasks; at.task++) {
            const nd_task *task = &nd_model.schedule[at.task];
            if (task->action == ND_EXCHANGE ? at.step == due : task->action >= ND_SHARE && !is_summed_ahead(task))
                return at;
        }
    return at;
}

/* Between two meetings, a worker needs nothing from the others. */
static void work_until(Crew *crew, nd_worker *worker, Place at, Place end) {
    for (;; at = (Place){at.step + 1, 0}) {
        for (const int stop = at.step < end.step ? nd_model.tasks : end.task; at.task < stop; at.task++) {
            const nd_task *task = &nd_model.schedule[at.task];
            if (!task->only_ahead) work_or_take_sums(worker, task, at.step);
            if (crew->phase_start) note_time(crew, worker, task->action == ND_DELIVER ? ND_DELIVER : ND_UPDATE);
        }
        if (nd_alarm_is_raised()) worker->alarmed = true, nd_clear_alarm();
        if (at.step == end.step) return;
        if (worker->alarmed) answer_alarm(worker, at.step + 1);
    }
}

static void run_steps(void *context, int thread, int threads) {
    nd_sim *sim = context;
    const nd_mode callers_mode = nd_enter_run_mode();
    Crew crew = crew_of(sim, thread, threads);
    crew.phase_start = sim->timing ? nd_clock() : 0;
    Place at = {sim->step, 0};
    for (;;) {
        /* A step with convolutions ends in a meeting, so all threads come by here. */
        const int64_t next_step = at.step + (at.task > 0);
        if (nd_model.stages && at.task % nd_model.tasks == 0 && next_step >= crew.summed && next_step < sim->stop_at)
            sum_ahead(&crew, next_step);
        const Place meeting = next_meeting(&crew, at);
        /* A thread that serves several workers takes them in the direction of the step's sweep. */
        EACH_WORKER (worker, &crew)
            work_until(&crew, meeting.step & 1 ? crew.end - 1 - (worker - crew.first) : worker, at, meeting);
        at = meeting;
        if (at.step >= sim->stop_at) break;
        meet(&crew, &nd_model.schedule[at.task++], at.step);
    }
    /* An infinite parameter or value can spread without raising a flag. */
    EACH_WORKER (worker, &crew) {
        const bool thorough = at.step - sim->step >= LONG_RUN || worker->alarmed;
        nd_check_finite(worker, at.step, thorough);
        worker->alarmed = false;
    }
    nd_leave_run_mode(callers_mode);
}

/* ---- The host's side ---- */

void nd_run_slice(nd_sim *sim, int64_t last_step, double deadline, int threads) {
    sim->stop_at = sim->last_step = last_step;
    sim->deadline = deadline;
    nd_in_parallel(sim, threads, run_steps, sim);
    sim->step = sim->stop_at;
}

int nd_run(nd_sim *sim, int64_t steps, double seconds, double **traces) {
    if (nd_check_inputs(sim, steps) || nd_refresh(sim)) return 1;
    if (sim->pretending || steps > ND_MOST_STEPS - sim->step)
        return nd_fail(sim, NULL, ND_FAILED_RUN, 0, "%s",
                       sim->pretending ? "one rank of many cannot run alone" : "a simulation has at most 2^40 steps");
    for (int r = 0; r < nd_model.recorders; r++) {
        nd_recording *recording = &sim->recordings[r];
        recording->samples = traces[r];
        recording->first_sample = (sim->step + recording->interval - 1) / recording->interval;
    }
    for (int b = nd_model.populations; b < nd_model.blocks; b++)
        for (int k = 0; k < nd_model.block[b].arrays; k++)
            if (nd_model.variable[nd_model.block[b].first_array + k].flags & ND_CHANGES) sim->blocks[b].stale = true;

    const int64_t last_step = sim->step + steps;
    const double deadline = nd_clock() + seconds;
    if (nd_has_device()) nd_run_on_device(sim, last_step, deadline);
    else if (!sim->pace.enabled) nd_run_slice(sim, last_step, deadline, sim->threads);
    else do
            nd_run_at_best_pace(sim, last_step, deadline);
        while (sim->step < last_step && !sim->worker_failed && !sim->interrupt_asked && nd_clock() < deadline);

    for (int r = 0; sim->ranks > 1 && r < nd_model.recorders; r++) {
        const nd_recording *recording = &sim->recordings[r];
        const int64_t samples = (sim->step + recording->interval - 1) / recording->interval - recording->first_sample;
        if (nd_model.recorder[r].variable != ND_NONE)
            nd_gather_samples(sim, nd_model.recorder[r].block, recording->view, traces[r], samples);
    }
    return nd_agree(sim);
}

void nd_interrupt(nd_sim *sim) { sim->interrupt_asked = true; }

int nd_take_interrupt(nd_sim *sim) {
    int64_t interrupted = atomic_exchange(&sim->interrupt_asked, false);
    nd_reduce(sim, &interrupted, 1, ND_MAXIMUM);
    return (int)interrupted;
}

static void perform(Crew *crew, const nd_task *task) {
    if (task->action >= ND_SHARE) meet(crew, task, crew->sim->step);
    else
        EACH_WORKER (worker, crew) work(worker, task, crew->sim->step);
}

/* The first stage of a step, so that sums and draws can be read between runs. The next step repeats it. */
void nd_prepare_step(nd_sim *sim) {
    Crew crew = crew_of(sim, 0, 1);
    for (const nd_task *task = nd_model.schedule; task->action != ND_RECORD; task++) perform(&crew, task);
    for (int k = 0; k < nd_model.reading_tasks; k++) perform(&crew, &nd_model.schedule[nd_model.tasks + k]);
}

typedef struct {
    nd_sim *sim;
    void (*job)(nd_worker *worker);
} Assignment;

static void serve_workers(void *context, int thread, int threads) {
    const Assignment *assignment = context;
    const Crew crew = crew_of(assignment->sim, thread, threads);
    EACH_WORKER (worker, &crew) assignment->job(worker);
}

void nd_each_worker(nd_sim *sim, void (*job)(nd_worker *worker)) {
    nd_in_parallel(sim, sim->threads, serve_workers, &(Assignment){sim, job});
}
