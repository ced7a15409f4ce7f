/* Recording. Traces go straight into the host's arrays. Events are read from the history, already in order. */
#include "nd_network.h"

#include <stdlib.h>

nd_range nd_recorded_range(const nd_sim *sim, int recorder) { return sim->recordings[recorder].view.neurons; }
const int64_t *nd_recorded_list(const nd_sim *sim, int recorder) { return sim->recordings[recorder].listed; }
int64_t nd_recorded_interval(const nd_sim *sim, int recorder) { return sim->recordings[recorder].interval; }

int64_t nd_recorded_columns(const nd_sim *sim, int recorder) {
    return sim->recordings[recorder].view.neurons.count * sim->recordings[recorder].view.sites;
}

void nd_record_traces(nd_worker *worker, int64_t step) {
    const nd_sim *sim = worker->sim;
    for (int r = 0; r < nd_model.recorders; r++) {
        const nd_recorder *recorder = &nd_model.recorder[r];
        const nd_recording *recording = &sim->recordings[r];
        if (!nd_is_trace(r)) continue;
        int64_t sample = step;
        if (recording->interval > 1) { /* a division is slow beside the step of a small model */
            if (step % recording->interval) continue;
            sample = step / recording->interval;
        }
        const int64_t columns = recording->view.neurons.count * recording->view.sites;
        double *row = recording->samples + (sample - recording->first_sample) * columns;
        nd_part *part = worker->parts[recorder->block];
        if (recording->chooses_synapses) nd_sample_chosen(part, recorder->variable, &worker->recorded[r], step, row);
        else nd_sample(part, recorder->variable, &recording->view, step, false, row);
    }
}

static int64_t column_of(nd_view view, int64_t member) {
    int64_t column = view.listed ? 0 : nd_range_below(view.neurons, member);
    while (nd_member_of_view(view, column) != member) column++;
    return column;
}

ND_RARE void nd_choose_recorded_synapses(nd_worker *worker) {
    for (int r = 0; r < nd_model.recorders; r++) {
        const nd_recording *recording = &worker->sim->recordings[r];
        if (!recording->chooses_synapses) continue;
        const nd_synapses *synapses = worker->parts[nd_model.recorder[r].block]->synapses;
        nd_list *chosen = &worker->recorded[r];
        chosen->count = 0;
        ND_EACH_ROW (row, synapses)
            ND_EACH_SYNAPSE (k, row) {
                const int64_t position = nd_host_position(synapses, k);
                if (!nd_is_recorded(recording, position)) continue;
                if (nd_reserve(&worker->failure, chosen, chosen->count + 1, sizeof(nd_chosen_synapse))) return;
                ((nd_chosen_synapse *)chosen->items)[chosen->count++] =
                    (nd_chosen_synapse){k, column_of(recording->view, position), row.source};
            }
    }
}

static inline int append_event(nd_recording *recording, int64_t stamp, int32_t neuron, nd_failure *failure) {
    nd_list *stamps = &recording->stamps, *neurons = &recording->neurons;
    const int64_t count = stamps->count; /* which serves both lists */
    if (count >= neurons->capacity) {
        if (nd_reserve(failure, stamps, count + 1, sizeof stamp)) return 1;
        if (nd_reserve(failure, neurons, count + 1, sizeof neuron)) return 1;
    }
    ((int64_t *)stamps->items)[count] = stamp;
    ((int32_t *)neurons->items)[count] = neuron;
    stamps->count = count + 1;
    return 0;
}

void nd_record_events(nd_worker *worker, int64_t first_stamp, int64_t last_stamp) {
    nd_sim *sim = worker->sim;
    for (int r = 0; r < nd_model.recorders; r++) {
        if (nd_is_trace(r)) continue;
        nd_recording *recording = &sim->recordings[r];
        const nd_history history = sim->populations[nd_model.recorder[r].block].histories[nd_model.recorder[r].event];
        for (int64_t stamp = first_stamp; stamp <= last_stamp; stamp++)
            ND_EACH_PAST_EVENT (neuron, history, stamp) {
                if (!nd_is_recorded(recording, *neuron)) continue;
                if (append_event(recording, stamp, *neuron, &worker->failure)) return;
                sim->recorded_events++;
            }
    }
}

int64_t nd_take_events(nd_sim *sim, int recorder, const int64_t **stamps, const int32_t **neurons) {
    nd_recording *recording = &sim->recordings[recorder];
    const int64_t count = recording->stamps.count;
    *stamps = recording->stamps.items;
    *neurons = recording->neurons.items;
    recording->stamps.count = recording->values.count = 0;
    return count;
}

/* ---- Values at events ---- */

const double *nd_values_at_events(const nd_sim *sim, int recorder) { return sim->recordings[recorder].values.items; }

void nd_sample_events(nd_worker *worker, int64_t step) {
    for (int r = 0; r < nd_model.recorders; r++) {
        const nd_recorder *recorder = &nd_model.recorder[r];
        if (recorder->sampled == ND_NONE) continue;
        const nd_recording *recording = &worker->sim->recordings[r];
        const nd_part *part = worker->parts[recorder->block];
        const nd_events *events = &part->events[recorder->event];
        const int32_t site = recording->view.site ? (int32_t)rint(*recording->view.site) : 0;
        nd_list *taken = &worker->recorded[r];
        if (nd_reserve(&worker->failure, taken, taken->count + events->fired_count, sizeof(nd_event_sample))) return;
        for (const int32_t *neuron = events->fired; neuron < events->fired + events->fired_count; neuron++) {
            if (!nd_is_recorded(recording, *neuron)) continue;
            const real value = nd_array_of(part, recorder->sampled)[nd_element(part->neurons.layout, *neuron, site)];
            ((nd_event_sample *)taken->items)[taken->count++] = (nd_event_sample){step + 1, *neuron, value};
        }
    }
}

static int by_event(const void *left, const void *right) {
    const nd_event_sample *a = left, *b = right;
    return a->stamp != b->stamp ? (a->stamp > b->stamp) - (a->stamp < b->stamp) : a->neuron - b->neuron;
}

static void place_samples(nd_recording *recording, nd_list *taken) {
    const nd_event_sample *samples = taken->items;
    const int64_t *stamps = recording->stamps.items;
    const int32_t *neurons = recording->neurons.items;
    if (taken->count) qsort(taken->items, (size_t)taken->count, sizeof *samples, by_event);
    for (int64_t k = recording->values.count, n = 0; k < recording->stamps.count && n < taken->count; k++) {
        const nd_event_sample event = {stamps[k], neurons[k], 0};
        while (n < taken->count && by_event(&samples[n], &event) < 0) n++;
        if (n < taken->count && by_event(&samples[n], &event) == 0)
            ((double *)recording->values.items)[k] = samples[n].value;
    }
    taken->count = 0;
}

void nd_join_event_samples(nd_sim *sim) {
    for (int r = 0; r < nd_model.recorders; r++) {
        if (nd_model.recorder[r].sampled == ND_NONE) continue;
        nd_recording *recording = &sim->recordings[r];
        nd_list *values = &recording->values;
        const bool has_room = !nd_reserve(&sim->failure, values, recording->stamps.count + 1, sizeof(double));
        int64_t count = has_room ? recording->stamps.count : values->count; /* of the events that every rank can keep */
        nd_reduce(&sim->comm, &count, 1, ND_MINIMUM);
        recording->stamps.count = count;
        if (count == values->count) continue;
        double *added = (double *)values->items + values->count;
        memset(added, 0, (size_t)(count - values->count) * sizeof *added);
        ND_EACH_WORKER (worker, sim) place_samples(recording, &worker->recorded[r]);
        nd_reduce(&sim->comm, added, count - values->count, ND_MERGE);
        values->count = count;
    }
}
