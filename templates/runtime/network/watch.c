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

/* One array that is being looked through. */
typedef struct {
    nd_part *part;
    int variable;
    real *values;
    bool changes;
    int64_t step;
} Search;

/* A step integrates before it assigns. So if both kinds of variable are wrong, an equation is the likelier cause. */
static bool is_first_suspect(int variable, int64_t step) {
    return step == 0 || nd_model.variable[variable].flags & ND_INTEGRATED;
}

const char *nd_likely_causes(bool of_nan) {
    return of_nan ? "0/0, the root or logarithm of a negative number, or unbounded growth"
                  : "a division by zero or unbounded growth";
}

static void write_hint(char *hint, size_t size, const Search *search, real value) {
    const char *method = nd_model.block[search->part->block].explicit_method;
    const unsigned flags = nd_model.variable[search->variable].flags;
    const char *where = !(flags & ND_INTEGRATED) ? "what is assigned to it"
                        : flags & ND_ASSIGNED    ? "its equation, what that reads, and what is assigned to it"
                                                 : "its equation and what that reads";
    const size_t length = (size_t)snprintf(hint, size, "look for %s in %s", nd_likely_causes(value != value), where);
    if (flags & ND_INTEGRATED)
        snprintf(hint + length, size - length, ". Or %s may be unstable at dt = %g%s; try a smaller dt%s",
                 method ? method : "the model", nd_time(search->part, 1), nd_time_unit(),
                 method ? " or `method: rosenbrock`" : "");
}

/* `number` orders the places. */
ND_RARE static int report(const Search *search, const char *place, int64_t number, real value) {
    const nd_part *part = search->part;
    const int variable = search->variable, line = nd_model.block[part->block].line;
    const int64_t step = search->step, cause = variable + (is_first_suspect(variable, step) ? 0 : nd_model.variables);
    const nd_failure_order order = nd_before_step(step, part->block, cause, number);
    const char *name = nd_model.variable[variable].name, *became = value != value ? "NaN" : "infinite";
    if (step == 0)
        return nd_fail_in_order(part->failure, order, ND_WRONG_MODEL, line,
                                "the initial value of %s is %s in %s\n  hint: look for a division by zero, an "
                                "argument outside a function's range, or a `steady` that has no solution",
                                name, became, place);
    char hint[320];
    write_hint(hint, sizeof hint, search, value);
    return nd_fail_in_order(
        part->failure, order, ND_FAILED_RUN, line, "%s became %s in %s at t = %.15g%s\n  hint: %s%s", name, became,
        place, nd_time(part, step), nd_time_unit(), hint,
        may_meet_infinity(part->block) ? ". Also, 0 * inf is NaN, and last_spike is -inf before the first spike" : "");
}

static int check_neurons(const Search *search) {
    const nd_neurons *own = &search->part->neurons;
    real *values = search->values;
    if (!any_wrong(values, own->begin, own->end, search->changes)) return 0;
    for (int32_t neuron = own->first; neuron < own->last; neuron++)
        for (int32_t c = 0; c < own->layout.compartments; c++) {
            const real value = values[nd_element(own->layout, neuron, c)];
            if (!is_wrong(value, search->changes)) continue;
            char place[64];
            if (own->layout.compartments == 1) snprintf(place, sizeof place, "neuron %d", neuron);
            else snprintf(place, sizeof place, "neuron %d, compartment %d", neuron, c);
            return report(search, place, neuron, value);
        }
    /* It is in the padding, which is never reset. Left alone, it would raise the alarm at every step. */
    for (int32_t element = own->begin; element < own->end; element++)
        if (is_wrong(values[element], search->changes)) values[element] = values[own->begin];
    return 0;
}

/* Reports the lowest source, and of its synapses that with the lowest target. A row is sorted by delay first. */
static int check_synapses(const Search *search) {
    const nd_synapses *synapses = search->part->synapses;
    const nd_owner owner = nd_owner_of(search->variable);
    if (synapses->is_bundled || !any_wrong(search->values, 0, nd_places_for(synapses, owner), search->changes))
        return 0;
    ND_EACH_ROW (row, synapses) {
        bool has_failed = false;
        ND_EACH_SYNAPSE (k, row) {
            const real value = search->values[nd_place_for(synapses, owner, k, row.source)];
            if (!is_wrong(value, search->changes)) continue;
            const int32_t target = nd_neuron_of(search->part->neurons.layout, nd_target(synapses, k));
            char place[64];
            snprintf(place, sizeof place, "the synapse from neuron %d to neuron %d", row.source, target);
            has_failed = report(search, place, (int64_t)row.source << 32 | target, value);
        }
        if (has_failed) return 1;
    }
    return 0;
}

static int check_arrays(nd_part *part, int64_t step, bool first_suspects) {
    const nd_block *block = &nd_model.block[part->block];
    for (int k = 0; k < block->arrays; k++) {
        const int variable = block->first_array + k;
        const unsigned flags = nd_model.variable[variable].flags;
        if (is_first_suspect(variable, step) != first_suspects) continue;
        if (!(flags & ND_CHANGES) && (step > 0 || flags & (ND_INTERNAL | ND_PREPARED))) continue;
        const Search search = {part, variable, part->own[k], flags & ND_CHANGES && !(flags & ND_UNBOUNDED), step};
        if (block->population ? check_neurons(&search) : check_synapses(&search)) return 1;
    }
    return 0;
}

int nd_check_block(nd_worker *worker, int b, int64_t step) {
    return check_arrays(worker->parts[b], step, true) || check_arrays(worker->parts[b], step, false);
}

int nd_check_finite(nd_worker *worker, int64_t step, bool with_synapses) {
    for (int b = 0; b < (with_synapses ? nd_model.blocks : nd_model.populations); b++)
        if (nd_check_block(worker, b, step)) return 1;
    return 0;
}

/* The padding does not count. It may be NaN in every step, as when a model divides by a sum over synapses. */
static bool is_any_neuron_wrong(const nd_neurons *own, const real *values, bool changes) {
    if (!any_wrong(values, own->begin, own->end, changes)) return false;
    for (int32_t tile = own->begin; tile < own->end; tile += ND_TILE) {
        if (!any_wrong(values, tile, tile + ND_TILE, changes)) continue;
        for (int32_t element = tile; element < tile + ND_TILE; element++)
            if (is_wrong(values[element], changes) && nd_is_in_use(own, element)) return true;
    }
    return false;
}

/* Among the neurons' arrays that have this flag. */
static bool has_odd_values(const nd_worker *worker, unsigned flag) {
    ND_EACH_POPULATION (b) {
        const nd_block *block = &nd_model.block[b];
        const nd_part *part = worker->parts[b];
        for (int k = 0; k < block->arrays; k++) {
            const unsigned flags = nd_model.variable[block->first_array + k].flags;
            if (flags & flag && is_any_neuron_wrong(&part->neurons, part->own[k], !(flags & ND_UNBOUNDED))) return true;
        }
    }
    return false;
}

/* Among the formulas that its neurons compute in each step, for synapses, reductions and delay lines. That is no
 * failure yet, since perhaps nothing uses the value. */
bool nd_has_prepared_odd_values(const nd_worker *worker) { return has_odd_values(worker, ND_PREPARED); }

/* Among the neurons' values that a statement could overwrite before a later look. */
bool nd_has_assigned_odd_values(const nd_worker *worker) { return has_odd_values(worker, ND_ASSIGNED); }
