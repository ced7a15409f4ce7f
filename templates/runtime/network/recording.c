/* Recording. Traces go straight into the host's arrays. Events are read from the history, already in order. */
#include "nd_network.h"

nd_range nd_recorded_range(const nd_sim *sim, int recorder) { return sim->recordings[recorder].view.neurons; }
int64_t nd_recorded_interval(const nd_sim *sim, int recorder) { return sim->recordings[recorder].interval; }

int64_t nd_recorded_columns(const nd_sim *sim, int recorder) {
    return sim->recordings[recorder].view.neurons.count * sim->recordings[recorder].view.sites;
}

void nd_record_traces(nd_worker *worker, int64_t step) {
    const nd_sim *sim = worker->sim;
    for (int r = 0; r < nd_model.recorders; r++) {
        const nd_recorder *recorder = &nd_model.recorder[r];
        const nd_recording *recording = &sim->recordings[r];
        if (recorder->variable == ND_NONE) continue;
        int64_t sample = step;
        if (recording->interval > 1) { /* a division is slow beside the step of a small model */
            if (step % recording->interval) continue;
            sample = step / recording->interval;
        }
        const int64_t columns = recording->view.neurons.count * recording->view.sites;
        double *row = recording->samples + (sample - recording->first_sample) * columns;
        nd_sample(worker->parts[recorder->block], recorder->variable, &recording->view, step, false, row);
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
        if (nd_model.recorder[r].variable != ND_NONE) continue;
        nd_recording *recording = &sim->recordings[r];
        const nd_history history = sim->populations[nd_model.recorder[r].block].histories[nd_model.recorder[r].event];
        const nd_range range = recording->view.neurons;
        for (int64_t stamp = first_stamp; stamp <= last_stamp; stamp++) {
            const uint64_t *bitmap = nd_bitmap_at(history, stamp);
            nd_bit_walk walk = nd_walk_bits(bitmap, (int32_t)range.first, nd_range_end(range));
            for (int32_t neuron; nd_next_bit(&walk, &neuron);) {
                if (range.stride > 1 && !nd_range_has(range, neuron)) continue;
                if (append_event(recording, stamp, neuron, &worker->failure)) return;
                sim->recorded_events++;
            }
        }
    }
}

int64_t nd_take_events(nd_sim *sim, int recorder, const int64_t **stamps, const int32_t **neurons) {
    nd_recording *recording = &sim->recordings[recorder];
    const int64_t count = recording->stamps.count;
    *stamps = recording->stamps.items;
    *neurons = recording->neurons.items;
    recording->stamps.count = 0;
    return count;
}
