/* Turns into words the first finding of each block's guards, on any worker of any rank, and each recording's first
 * value that is no number. */
#include "nd_network.h"

#include <stdio.h>

/* In a neuron's state such a value ends the run, so there is no need to look. */
static bool may_have_odd_samples(int recorder) {
    const nd_recorder *described = &nd_model.recorder[recorder];
    if (described->variable == ND_NONE) return false;
    return !(nd_is_population(described->block) && nd_model.variable[described->variable].flags & ND_CHANGES);
}

int nd_has_guards(void) {
    for (int r = 0; r < nd_model.recorders; r++)
        if (may_have_odd_samples(r)) return 1;
    for (int b = 0; b < nd_model.blocks; b++)
        if (nd_model.block[b].guards) return 1;
    return 0;
}

ND_RARE void nd_forget_warnings(nd_sim *sim) {
    for (int b = 0; b < nd_model.blocks; b++) {
        sim->blocks[b].has_warned = false;
        ND_EACH_WORKER (worker, sim) worker->parts[b]->tripped = ND_NO_FINDING;
    }
    for (int r = 0; r < nd_model.recorders; r++) {
        sim->recordings[r].odd = ND_NO_FINDING;
        sim->recordings[r].has_warned = false;
    }
}

/* The first that is NaN, or infinite though its variable has no reason to be; or NULL. */
static const double *first_odd(int recorder, const double *values, int64_t count) {
    if (nd_are_finite(values, count)) return NULL;
    const bool is_unbounded = nd_model.variable[nd_model.recorder[recorder].variable].flags & ND_UNBOUNDED;
    for (const double *value = values; value < values + count; value++)
        if (is_unbounded ? isnan(*value) : !isfinite(*value)) return value;
    return NULL;
}

static void look_through_trace(nd_sim *sim, int r) {
    nd_recording *recording = &sim->recordings[r];
    const int64_t rows = nd_first_sample_from(recording, sim->step) - recording->first_sample,
                  columns = nd_recorded_columns(sim, r);
    const double *odd = first_odd(r, recording->samples, rows * columns);
    if (!odd) return;
    const int64_t k = odd - recording->samples;
    recording->is_odd_nan = isnan(*odd);
    recording->odd = (nd_finding){(recording->first_sample + k / columns) * recording->interval,
                                  nd_member_of_view(recording->view, k % columns / recording->view.sites)};
}

static void look_through_events(nd_sim *sim, int r) {
    nd_recording *recording = &sim->recordings[r];
    const double *values = recording->values.items;
    const int64_t added = recording->values.count - recording->first_sample;
    const double *odd = added ? first_odd(r, values + recording->first_sample, added) : NULL;
    if (!odd) return;
    const int64_t k = odd - values;
    recording->is_odd_nan = isnan(*odd);
    recording->odd = (nd_finding){((int64_t *)recording->stamps.items)[k], ((int32_t *)recording->neurons.items)[k]};
}

void nd_note_odd_samples(nd_sim *sim) {
    for (int r = 0; r < nd_model.recorders; r++) {
        if (!may_have_odd_samples(r) || sim->recordings[r].odd.step < INT64_MAX) continue;
        if (nd_is_trace(r)) look_through_trace(sim, r);
        else look_through_events(sim, r);
    }
}

ND_RARE static const char *describe_odd_sample(nd_sim *sim, int r) {
    const nd_recording *recording = &sim->recordings[r];
    const nd_recorder *recorder = &nd_model.recorder[r];
    char member[48] = "";
    if (recording->view.neurons.count > 1)
        snprintf(member, sizeof member, " in %s %lld", nd_is_population(recorder->block) ? "neuron" : "synapse",
                 (long long)recording->odd.place);
    snprintf(sim->warning, sizeof sim->warning, "the recording of %s is %s%s at t = %.15g%s\n  hint: look for %s",
             recorder->name, recording->is_odd_nan ? "NaN" : "infinite", member,
             nd_time(sim->workers->parts[recorder->block], recording->odd.step), nd_time_unit(),
             nd_likely_causes(recording->is_odd_nan));
    return sim->warning;
}

ND_RARE static const char *describe(nd_sim *sim, int b, nd_finding finding) {
    const nd_part *part = sim->workers->parts[b];
    const nd_guard *guard = &nd_model.block[b].guard[finding.place & ((1 << ND_GUARD_BITS) - 1)];
    const int32_t site = (int32_t)(finding.place >> ND_GUARD_BITS), compartments = part->neurons.layout.compartments;
    char compartment[32] = "";
    if (compartments > 1) snprintf(compartment, sizeof compartment, ", compartment %d,", site % compartments);
    snprintf(sim->warning, sizeof sim->warning, "%s in %sneuron %d%s at t = %.15g%s, with dt = %g%s\n  hint: %s",
             guard->trouble, nd_is_population(b) ? "" : "a synapse onto ", site / compartments, compartment,
             nd_time(part, finding.step), nd_time_unit(), nd_time(part, 1), nd_time_unit(), guard->hint);
    return sim->warning;
}

const char *nd_take_warning(nd_sim *sim) {
    for (int r = 0; r < nd_model.recorders; r++) {
        if (sim->recordings[r].odd.step == INT64_MAX || sim->recordings[r].has_warned) continue;
        sim->recordings[r].has_warned = true;
        return describe_odd_sample(sim, r);
    }
    int64_t first = INT64_MAX; /* by step, and then by block */
    for (int b = 0; b < nd_model.blocks; b++)
        ND_EACH_WORKER (worker, sim) {
            const int64_t step = worker->parts[b]->tripped.step;
            if (!sim->blocks[b].has_warned && step < INT64_MAX && step * nd_model.blocks + b < first)
                first = step * nd_model.blocks + b;
        }
    nd_reduce(&sim->comm, &first, 1, ND_MINIMUM);
    if (first == INT64_MAX) return NULL;

    const int b = (int)(first % nd_model.blocks);
    nd_finding finding = {first / nd_model.blocks, INT64_MAX};
    ND_EACH_WORKER (worker, sim) {
        const nd_finding own = worker->parts[b]->tripped;
        if (own.step == finding.step && own.place < finding.place) finding.place = own.place;
    }
    nd_reduce(&sim->comm, &finding.place, 1, ND_MINIMUM);
    sim->blocks[b].has_warned = true;
    return describe(sim, b, finding);
}
