/* Finds the first value that is no longer a number, and says where and when. */
#include "nd_network.h"

#include <float.h>
#include <stdio.h>

static const real LARGEST = _Generic((real)0, float : FLT_MAX, default : DBL_MAX);

/* A value that a run never changes may be infinite, as a threshold that is never reached. */
static inline bool is_wrong(real x, bool changes) { return changes ? !(x <= LARGEST && x >= -LARGEST) : x != x; }

static bool may_meet_infinity(int block) {
    for (int v = 0; v < nd_model.variables; v++)
        if (nd_model.variable[v].block == block && nd_model.variable[v].flags & ND_UNBOUNDED) return true;
    return false;
}

/* Without a branch, so that it runs on vectors. Zero times an infinity or a NaN is NaN. */
static bool any_wrong(const real *values, int64_t first, int64_t end, bool changes) {
    int64_t wrong = 0;
    if (changes)
        for (int64_t k = first; k < end; k++) wrong += (values[k] * 0 != 0);
    else
        for (int64_t k = first; k < end; k++) wrong += values[k] != values[k];
    return wrong;
}

int nd_are_finite(const double *values, int64_t count) {
    int64_t wrong = 0;
    for (int64_t k = 0; k < count; k++) wrong += !(fabs(values[k]) <= DBL_MAX);
    return !wrong;
}

ND_RARE static int report(nd_worker *worker, const nd_part *part, int variable, const char *place, real value,
                          int64_t step) {
    const nd_block *block = &nd_model.block[part->block];
    const char *name = nd_model.variable[variable].name, *became = value != value ? "NaN" : "infinite";
    if (!worker->failure.kind) worker->failure_order = step * nd_model.variables + variable;
    if (step == 0)
        return nd_fail(part->failure, ND_WRONG_MODEL, block->line,
                       "the initial value of %s is %s in %s\n  hint: look for a division by zero, an "
                       "argument outside a function's range, or a `steady` that has no solution",
                       name, became, place);
    const char *method = block->explicit_method;
    return nd_fail(
        part->failure, ND_FAILED_RUN, block->line,
        "%s became %s in %s at t = %.15g%s\n  hint: %s may be unstable at dt = %g%s; try a "
        "smaller dt%s, and look for a division by zero or unbounded growth%s",
        name, became, place, nd_time(part, step), nd_time_unit(), method ? method : "the model", nd_time(part, 1),
        nd_time_unit(), method ? " or `method: rosenbrock`" : "",
        may_meet_infinity(part->block) ? ". Also, 0 * inf is NaN, and last_spike is -inf before the first spike" : "");
}

static int check_neurons(nd_worker *worker, nd_part *part, int variable, real *values, bool changes, int64_t step) {
    if (!any_wrong(values, part->neurons.begin, part->neurons.end, changes)) return 0;
    for (int32_t neuron = part->neurons.first; neuron < part->neurons.last; neuron++)
        for (int32_t c = 0; c < part->neurons.layout.compartments; c++) {
            const real value = values[nd_element(part->neurons.layout, neuron, c)];
            if (!is_wrong(value, changes)) continue;
            char place[64];
            if (part->neurons.layout.compartments == 1) snprintf(place, sizeof place, "neuron %d", neuron);
            else snprintf(place, sizeof place, "neuron %d, compartment %d", neuron, c);
            return report(worker, part, variable, place, value, step);
        }
    /* It is in the padding, which is never reset. Left alone, it would raise the alarm at every step. */
    for (int32_t element = part->neurons.begin; element < part->neurons.end; element++)
        if (is_wrong(values[element], changes)) values[element] = values[part->neurons.begin];
    return 0;
}

static int check_synapses(nd_worker *worker, nd_part *part, int variable, const real *values, bool changes,
                          int64_t step) {
    const nd_synapses *synapses = part->synapses;
    const nd_owner owner = nd_owner_of(variable);
    if (synapses->is_bundled || !any_wrong(values, 0, nd_places_for(synapses, owner), changes)) return 0;
    ND_EACH_ROW (row, synapses) {
        ND_EACH_SYNAPSE (k, row) {
            const real value = values[nd_place_for(synapses, owner, k, row.source)];
            if (!is_wrong(value, changes)) continue;
            char place[64];
            snprintf(place, sizeof place, "the synapse from neuron %d to neuron %d", row.source,
                     nd_neuron_of(part->neurons.layout, nd_target(synapses, k)));
            return report(worker, part, variable, place, value, step);
        }
    }
    return 0;
}

int nd_check_block(nd_worker *worker, int b, int64_t step) {
    const nd_block *block = &nd_model.block[b];
    nd_part *part = worker->parts[b];
    for (int k = 0; k < block->arrays; k++) {
        const int variable = block->first_array + k;
        const unsigned flags = nd_model.variable[variable].flags;
        const bool changes = flags & ND_CHANGES && !(flags & ND_UNBOUNDED);
        if (!(flags & ND_CHANGES) && (step > 0 || flags & (ND_INTERNAL | ND_PREPARED))) continue;
        if (block->population ? check_neurons(worker, part, variable, part->own[k], changes, step)
                              : check_synapses(worker, part, variable, part->own[k], changes, step))
            return 1;
    }
    return 0;
}

int nd_check_finite(nd_worker *worker, int64_t step, bool with_synapses) {
    for (int b = 0; b < (with_synapses ? nd_model.blocks : nd_model.populations); b++)
        if (nd_check_block(worker, b, step)) return 1;
    return 0;
}

/* Among the formulas that its neurons compute in each step, for synapses, reductions and delay lines. That is no
 * failure yet, since perhaps nothing uses the value. */
bool nd_has_prepared_odd_values(const nd_worker *worker) {
    ND_EACH_POPULATION (b) {
        const nd_block *block = &nd_model.block[b];
        const nd_part *part = worker->parts[b];
        for (int k = 0; k < block->arrays; k++) {
            const unsigned flags = nd_model.variable[block->first_array + k].flags;
            if (flags & ND_PREPARED &&
                any_wrong(part->own[k], part->neurons.begin, part->neurons.end, !(flags & ND_UNBOUNDED)))
                return true;
        }
    }
    return false;
}
