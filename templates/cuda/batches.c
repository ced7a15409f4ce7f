/* The time loop of a GPU: send a batch's inputs, launch all its steps, and then fetch what they recorded. */
#include "nd_mirrors.h"

#include <limits.h>
#include <stdlib.h>
static const double BATCH_SECONDS = 0.02; /* a run can stop only between batches */

static void *send(nd_mirrors *m, int variable, const void *host, size_t bytes) {
    nd_buffer *buffer = &m->buffers[variable];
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

static void send_given_spikes(nd_sim *sim, int b, int64_t steps) {
    if (nd_model.block[b].population->rate) draw_spikes(sim, &sim->workers->populations[b], steps);
    nd_given_spikes *given = &sim->workers->populations[b].given;
    nd_device_block *block = &sim->mirrors->device.blocks[b];
    const nd_spike *spikes = given->spikes.items;
    const int64_t all = given->spikes.count;
    while (given->next < all && spikes[given->next].stamp <= sim->step) given->next++;
    int64_t end = given->next;
    while (end < all && spikes[end].stamp <= sim->step + steps) end++;
    block->next_given = 0;
    block->given_count = end - given->next;
    if (!block->given_count) return;
    block->given = spikes + given->next;
    block->given_on_device =
        send(sim->mirrors, nd_model.variables + b, block->given, (size_t)block->given_count * sizeof *spikes);
}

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
    const nd_device_recorder *own = &sim->mirrors->device.recorders[r];
    const int64_t values = (nd_first_sample_from(recording, end) - own->first_sample) * own->columns;
    if (!values) return;
    double *to = recording->samples + (own->first_sample - recording->first_sample) * own->columns;
    nd_cuda_fetch(&sim->mirrors->device, to, own->samples, (size_t)values * sizeof *to);
}

static void fetch_event_samples(nd_sim *sim, int r) {
    nd_device *device = &sim->mirrors->device;
    nd_list *samples = &sim->workers->recorded[r];
    int taken = 0;
    nd_cuda_fetch(device, &taken, device->recorders[r].taken, sizeof taken);
    if (!taken || nd_reserve(&sim->failure, samples, samples->count + taken, sizeof(nd_event_sample))) return;
    nd_cuda_fetch(device, (nd_event_sample *)samples->items + samples->count, device->recorders[r].at_events,
                  (size_t)taken * sizeof(nd_event_sample));
    samples->count += taken;
}

static void fetch_events(nd_sim *sim, int b, int event, int64_t end) {
    const nd_bitmap_ring own = sim->mirrors->device.blocks[b].events[event].history;
    uint64_t *bits = nd_allocate(&sim->failure, (end - sim->step) * own.words, sizeof *bits);
    for (int64_t stamp = sim->step + 1, count; bits && stamp <= end; stamp += count) {
        count = own.slots - stamp % own.slots;
        if (count > end + 1 - stamp) count = end + 1 - stamp;
        nd_cuda_fetch(&sim->mirrors->device, bits, nd_bitmap_at(own, stamp),
                      (size_t)(count * own.words) * sizeof *bits);
        for (int64_t k = 0; k < count; k++)
            nd_take_bitmap(sim->populations[b].histories[event], stamp + k, bits + k * own.words,
                           (int32_t)sim->blocks[b].size, &sim->failure);
    }
    nd_free(bits);
}

/* An infinity that a reset has already removed is a false alarm, and the run goes on. */
static void answer_alarm(nd_sim *sim, nd_alarm alarm) {
    const nd_part *part = sim->workers->parts[alarm.block];
    if (alarm.faults && alarm.fault == ND_NONE)
        nd_fail_for_period(part, (int32_t)alarm.shown[0], alarm.shown[1], sim->step - 1);
    else if (alarm.faults) nd_fail_for_fault(part, alarm.fault, alarm.shown[0], alarm.shown[1], sim->step - 1);
    sim->has_stopped = alarm.has_stopped;
    if (!nd_will_read(sim, ND_NONE)) nd_check_finite(sim->workers, sim->step, true);
    nd_hand_over(sim);
    sim->mirrors->batch = 1;
}

static void run_batch(nd_sim *sim, int64_t steps) {
    nd_mirrors *m = sim->mirrors;
    nd_alarm alarm = {.step = ULLONG_MAX};
    nd_cuda_send(&m->device, m->alarm, &alarm, sizeof alarm);
    send_inputs(sim, steps);
    ND_EACH_POPULATION (b) send_given_spikes(sim, b, steps);
    for (int r = 0; r < nd_model.recorders; r++) {
        nd_device_recorder *own = &m->device.recorders[r];
        own->first_sample = nd_first_sample_from(&sim->recordings[r], sim->step);
        if (own->taken) nd_cuda_send(&m->device, own->taken, &(int){0}, sizeof(int));
    }
    m->device.run_start = sim->run_start;
    m->device.first_step = sim->step;
    m->device.checks = sim->checks;

    for (int64_t step = sim->step; step < sim->step + steps; step++) nd_device_step(&m->device, step);

    nd_cuda_fetch(&m->device, &alarm, m->alarm, sizeof alarm);
    const bool halted = alarm.step != ULLONG_MAX;
    const int64_t end = halted ? (int64_t)alarm.step + 1 : sim->step + steps;
    for (int r = 0; r < nd_model.recorders; r++)
        if (nd_is_trace(r)) fetch_samples(sim, r, end);
        else if (nd_model.recorder[r].sampled != ND_NONE) fetch_event_samples(sim, r);
    ND_EACH_POPULATION (b)
        ND_EACH_EVENT (event, b) fetch_events(sim, b, event, end);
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
        if (nd_this_rank_failed(sim) || sim->has_stopped || sim->interrupt_asked || now > deadline) break;
    }
    for (int b = 0; b < nd_model.blocks; b++)
        if (nd_model.block[b].guards)
            nd_cuda_fetch(&m->device, &sim->workers->parts[b]->tripped, &m->device.parts[b].part.tripped,
                          sizeof(nd_finding));
}
