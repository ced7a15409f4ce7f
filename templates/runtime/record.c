/* Recording. Traces go straight into the host's arrays; spikes are read from the history, already in order.
 */
#include "nd_runtime.h"

int nd_prepare_recorders(nd_sim *sim) {
    for (int r = 0; r < nd_model.recorders; r++) {
        const nd_recorder *recorder = &nd_model.recorder[r];
        nd_recording *recording = &sim->recordings[r];
        recording->view = (nd_view){{0, sim->blocks[recorder->block].size, 1}, NULL, 1};
        if (recorder->block >= nd_model.populations ? nd_order_synapses(sim, recorder->block)
                                                    : nd_resolve_selection(sim, recorder->selection, recorder->block,
                                                                           recorder->line, &recording->view.neurons))
            return 1;
        if (recorder->sites != ND_NONE) {
            const nd_table *sites = &sim->tables[recorder->sites];
            recording->view.site = sites->values;
            recording->view.sites = (int32_t)sites->rows;
            for (int64_t k = 0; k < sites->rows; k++)
                if (nd_check_compartment(sim, NULL, recorder->block, recorder->line, sites->values[k])) return 1;
        }
        const double steps =
            recorder->interval == ND_NONE ? 1 : sim->parameters[recorder->interval] / sim->parameters[nd_model.dt];
        if (!nd_is_whole(steps) || steps < 0.5 || steps > (double)ND_MOST_STEPS)
            return nd_fail(sim, NULL, ND_WRONG_MODEL, recorder->line,
                           "a recording interval must be a whole number of steps, not %.12g", steps);
        recording->interval = (int64_t)rint(steps);
    }
    return 0;
}

nd_range nd_recorded_range(const nd_sim *sim, int recorder) { return sim->recordings[recorder].view.neurons; }
int64_t nd_recorded_interval(const nd_sim *sim, int recorder) { return sim->recordings[recorder].interval; }

int64_t nd_recorded_columns(const nd_sim *sim, int recorder) {
    return sim->recordings[recorder].view.neurons.count * sim->recordings[recorder].view.sites;
}

void nd_record_traces(nd_worker *worker, int64_t step) {
    nd_sim *sim = worker->parts->sim;
    for (int r = 0; r < nd_model.recorders; r++) {
        const nd_recorder *recorder = &nd_model.recorder[r];
        const nd_recording *recording = &sim->recordings[r];
        if (recorder->variable == ND_NONE || (recording->interval > 1 && step % recording->interval)) continue;
        const int64_t sample = (recording->interval > 1 ? step / recording->interval : step) - recording->first_sample;
        nd_sample(&worker->parts[recorder->block], recorder->variable, recording->view, step, false,
                  recording->samples + sample * nd_recorded_columns(sim, r));
    }
}

void nd_record_spikes(nd_worker *worker, int64_t first_stamp, int64_t last_stamp) {
    nd_sim *sim = worker->parts->sim;
    for (int r = 0; r < nd_model.recorders; r++) {
        if (nd_model.recorder[r].variable != ND_NONE) continue;
        nd_recording *recording = &sim->recordings[r];
        const nd_range range = recording->view.neurons;
        nd_list *stamps = &recording->stamps, *neurons = &recording->neurons;
        for (int64_t stamp = first_stamp; stamp <= last_stamp; stamp++) {
            const uint64_t *bitmap = nd_spikes_at(sim->blocks[nd_model.recorder[r].block].history, stamp);
            nd_bit_walk walk = nd_walk_bits(bitmap, (int32_t)range.first, nd_range_end(range));
            for (int32_t neuron; nd_next_bit(&walk, &neuron);) {
                if (range.stride > 1 && !nd_range_has(range, neuron)) continue;
                if (stamps->count >= neurons->capacity &&
                    !(nd_reserve(sim, worker->parts, stamps, stamps->count + 1, sizeof(int64_t)) &&
                      nd_reserve(sim, worker->parts, neurons, stamps->count + 1, sizeof(int32_t))))
                    return;
                sim->recorded_spikes++;
                ((int64_t *)stamps->items)[stamps->count] = stamp;
                ((int32_t *)neurons->items)[stamps->count++] = neuron;
            }
        }
    }
}

int64_t nd_take_spikes(nd_sim *sim, int recorder, const int64_t **stamps, const int32_t **neurons) {
    nd_recording *recording = &sim->recordings[recorder];
    const int64_t count = recording->stamps.count;
    *stamps = (int64_t *)recording->stamps.items;
    *neurons = (int32_t *)recording->neurons.items;
    recording->stamps.count = 0;
    return count;
}
