/* The time loop of a GPU: send a batch's inputs, launch all its steps, and then fetch what they recorded. */
#include "nd_mirrors.h"

#include <limits.h>
#include <stdlib.h>

static const double BATCH_SECONDS = 0.02; /* a run can stop only between batches */

/* ---- Before a batch ---- */

static void *send(nd_mirrors *m, int variable, const void *host, size_t bytes) {
    nd_buffer *buffer = &m->series[variable];
    if (bytes > buffer->bytes) {
        nd_cuda_release(&m->device, buffer->memory);
        *buffer = (nd_buffer){nd_cuda_allocate(&m->device, 2 * bytes), 2 * bytes};
    }
    nd_cuda_send(&m->device, buffer->memory, host, bytes);
    return buffer->memory;
}

static void send_inputs(nd_sim *sim, int64_t steps) {
    nd_mirrors *m = sim->mirrors;
    for (int v = 0; v < nd_model.variables; v++) {
        if (!(nd_model.variable[v].flags & ND_SERIES)) continue;
        const int64_t columns = sim->tables[v].columns;
        const double *rows =
            send(m, v, nd_input_row(&sim->tables[v], sim->step), (size_t)(steps * columns) * sizeof *rows);
        nd_cuda_send(&m->device, &m->tables[v], &(nd_table){rows, steps, columns, sim->step, true}, sizeof(nd_table));
    }
}

/* The host draws a Poisson source's spikes, and the device takes them as given. */
static void draw_spikes(nd_sim *sim, nd_population_part *own, int64_t steps) {
    nd_list *spikes = &own->given.spikes;
    spikes->count = own->given.next = 0;
    for (int64_t step = sim->step; step < sim->step + steps; step++)
        for (int32_t neuron; (neuron = nd_take_poisson_spike(&own->poisson, step)) != ND_NONE;)
            if (!nd_reserve(&sim->failure, spikes, spikes->count + 1, sizeof(nd_spike)))
                ((nd_spike *)spikes->items)[spikes->count++] = (nd_spike){step + 1, neuron};
}

/* As bitmaps. A spike without a neuron is one of all neurons. */
static void send_given_spikes(nd_sim *sim, int b, int64_t steps) {
    const nd_device_part *more = &sim->mirrors->blocks[b].more;
    uint32_t *bitmaps = more->given ? nd_allocate(&sim->failure, steps * more->words, sizeof *bitmaps) : NULL;
    if (!bitmaps) return;
    if (nd_model.block[b].population->rate) draw_spikes(sim, &sim->workers->populations[b], steps);
    nd_given_spikes *given = &sim->workers->populations[b].given;
    const nd_spike *spikes = given->spikes.items;
    while (given->next < given->spikes.count && spikes[given->next].stamp <= sim->step) given->next++;
    for (int64_t k = given->next; k < given->spikes.count && spikes[k].stamp <= sim->step + steps; k++) {
        uint32_t *bits = bitmaps + (spikes[k].stamp - 1 - sim->step) * more->words;
        if (spikes[k].neuron == ND_NONE) memset(bits, 0xFF, (size_t)more->words * sizeof *bits);
        else bits[spikes[k].neuron / ND_WARP] |= 1u << spikes[k].neuron % ND_WARP;
    }
    nd_cuda_send(&sim->mirrors->device, (void *)more->given, bitmaps, (size_t)(steps * more->words) * sizeof *bitmaps);
    nd_free(bitmaps);
}

/* ---- After a batch ---- */

static int by_index(const void *left, const void *right) { return *(const int32_t *)left - *(const int32_t *)right; }

static void count_suppressed_spikes(nd_sim *sim, int b, int64_t end) {
    if (!nd_model.block[b].population->refractory) return;
    nd_given_spikes *given = &sim->workers->populations[b].given;
    const nd_spike *spikes = given->spikes.items;
    for (int64_t k = given->next; k < given->spikes.count && spikes[k].stamp <= end; k++) {
        nd_event_list *fired = nd_lists_at(sim->populations[b].histories[ND_SPIKE], spikes[k].stamp);
        if (spikes[k].neuron == ND_NONE) given->suppressed += sim->blocks[b].size - fired->count;
        else
            given->suppressed +=
                !bsearch(&spikes[k].neuron, nd_neurons_in(fired), (size_t)fired->count, sizeof(int32_t), by_index);
    }
}

static void fetch_samples(nd_sim *sim, int r, int64_t end) {
    const nd_recording *recording = &sim->recordings[r];
    const nd_device_recorder *own = &sim->mirrors->recorders[r];
    const int64_t first = nd_first_sample_from(recording, sim->step);
    const int64_t values = (nd_first_sample_from(recording, end) - first) * own->columns;
    if (!values) return;
    double *to = recording->samples + (first - recording->first_sample) * own->columns;
    nd_cuda_fetch(&sim->mirrors->device, to, own->samples, (size_t)values * sizeof *to);
}

static void fetch_event_samples(nd_sim *sim, int r) {
    nd_device *device = &sim->mirrors->device;
    const nd_device_recorder *own = &sim->mirrors->recorders[r];
    nd_list *samples = &sim->workers->recorded[r];
    int taken = 0;
    nd_cuda_fetch(device, &taken, own->taken, sizeof taken);
    if (!taken || nd_reserve(&sim->failure, samples, samples->count + taken, sizeof(nd_event_sample))) return;
    nd_cuda_fetch(device, (nd_event_sample *)samples->items + samples->count, own->at_events,
                  (size_t)taken * sizeof(nd_event_sample));
    samples->count += taken;
}

static void fetch_events(nd_sim *sim, int b, int event, int64_t steps) {
    const nd_device_part *more = &sim->mirrors->blocks[b].more;
    const int64_t words = more->words / 2;
    uint64_t *bits = nd_allocate(&sim->failure, steps * words, sizeof *bits);
    if (!bits) return;
    nd_cuda_fetch(&sim->mirrors->device, bits, more->votes + event * more->bitmaps * more->words,
                  (size_t)(steps * words) * sizeof *bits);
    for (int64_t k = 0; k < steps; k++)
        nd_take_bitmap(sim->populations[b].histories[event], sim->step + 1 + k, bits + k * words,
                       (int32_t)sim->blocks[b].size, &sim->failure);
    nd_free(bits);
}

/* A block keeps its first. */
static void fetch_findings(nd_sim *sim) {
    unsigned long long findings[nd_model.blocks];
    nd_cuda_fetch(&sim->mirrors->device, findings, sim->mirrors->device.launch.findings, sizeof findings);
    for (int b = 0; b < nd_model.blocks && !sim->mirrors->device.failure.kind; b++) {
        nd_finding *tripped = &sim->workers->parts[b]->tripped;
        if (findings[b] == ULLONG_MAX || tripped->step != INT64_MAX) continue;
        tripped->step = sim->step + (int64_t)(findings[b] >> ND_PLACE_BITS);
        tripped->place = (int64_t)(findings[b] & ((1ull << ND_PLACE_BITS) - 1));
    }
}

static void report_fault(nd_sim *sim, nd_alarm alarm) {
    const nd_part *part = sim->workers->parts[alarm.block];
    const nd_block *block = &nd_model.block[alarm.block];
    if (alarm.fault == ND_WRONG_PERIOD)
        nd_fail_for_period(part, (int32_t)alarm.shown[0], alarm.shown[1], sim->step - 1);
    else if (alarm.fault != ND_TOO_MANY_EVENTS)
        nd_fail_for_fault(part, alarm.fault, alarm.shown[0], alarm.shown[1], sim->step - 1);
    else
        nd_fail(part->failure, ND_FAILED_RUN, block->line,
                "at t = %.15g%s, %s has more events on their way than the GPU has room for\n"
                "  hint: look for runaway activity; or make the network smaller, or choose the target openmp",
                nd_time(part, sim->step), nd_time_unit(), block->name);
}

/* An infinity that a reset has already removed is a false alarm, and the run goes on. */
static void answer_alarm(nd_sim *sim, nd_alarm alarm) {
    if (alarm.faults) report_fault(sim, alarm);
    sim->has_stopped = alarm.has_stopped;
    if (!nd_will_read(sim, ND_NONE)) nd_check_finite(sim->workers, sim->step, true);
    nd_hand_over(sim);
    sim->mirrors->batch = 1;
}

/* ---- A batch ---- */

static nd_alarm take_steps(nd_sim *sim, int64_t steps) {
    nd_mirrors *m = sim->mirrors;
    const nd_launch *launch = &m->device.launch;
    nd_progress progress = {.calendar = {sim->step, sim->step, sim->run_start, sim->checks}, .alarm.step = ULLONG_MAX};
    nd_cuda_send(&m->device, launch->progress, &progress, sizeof progress);
    nd_cuda_fill(&m->device, launch->findings, 0xFF, (size_t)nd_model.blocks * sizeof *launch->findings);
    for (int r = 0; r < nd_model.recorders; r++)
        if (m->recorders[r].taken) nd_cuda_fill(&m->device, m->recorders[r].taken, 0, sizeof(int));
    nd_cuda_take_steps(&m->device, steps);
    nd_cuda_fetch(&m->device, &progress, launch->progress, sizeof progress);
    return progress.alarm;
}

/* With the state in registers, other neurons run on past an alarm. The batch is then taken again, up to that step. */
static nd_alarm take_steps_up_to_alarm(nd_sim *sim, int64_t steps) {
    nd_keep_state(sim, false);
    const nd_alarm alarm = take_steps(sim, steps);
    if (!nd_device_model.in_registers || alarm.step >= (unsigned long long)(sim->step + steps - 1)) return alarm;
    nd_keep_state(sim, true);
    return take_steps(sim, (int64_t)alarm.step + 1 - sim->step);
}

static void run_batch(nd_sim *sim, int64_t steps) {
    send_inputs(sim, steps);
    ND_EACH_POPULATION (b) send_given_spikes(sim, b, steps);
    if (sim->failure.kind) return;
    const nd_alarm alarm = take_steps_up_to_alarm(sim, steps);
    const bool halted = alarm.step != ULLONG_MAX;
    const int64_t end = halted ? (int64_t)alarm.step + 1 : sim->step + steps;
    for (int r = 0; r < nd_model.recorders; r++)
        if (nd_is_trace(r)) fetch_samples(sim, r, end);
        else if (nd_model.recorder[r].sampled != ND_NONE) fetch_event_samples(sim, r);
    ND_EACH_POPULATION (b)
        ND_EACH_EVENT (event, b) fetch_events(sim, b, event, end - sim->step);
    fetch_findings(sim);
    if (nd_device_failed(sim)) return;
    ND_EACH_POPULATION (b) count_suppressed_spikes(sim, b, end);
    nd_record_events(sim->workers, sim->step + 1, end);
    sim->step = end;
    if (halted) answer_alarm(sim, alarm);
}

void nd_run_on_device(nd_sim *sim, int64_t last_step, double deadline) {
    if (nd_fill_device(sim)) return;
    nd_mirrors *m = sim->mirrors;
    nd_hand_over(sim);
    while (sim->step < last_step) {
        const int64_t steps = last_step - sim->step < m->batch ? last_step - sim->step : m->batch;
        const double start = nd_clock();
        run_batch(sim, steps);
        const double now = nd_clock(), fitting = (double)steps * BATCH_SECONDS / (now - start);
        m->batch = (int64_t)fmax(1, fmin(fitting, fmin(4 * (double)m->batch, (double)m->longest_batch)));
        if (m->batch > ND_STEPS_IN_GRAPH && !nd_device_model.in_registers) m->batch -= m->batch % ND_STEPS_IN_GRAPH;
        if (nd_this_rank_failed(sim) || sim->has_stopped || sim->interrupt_asked || now > deadline) break;
    }
}
