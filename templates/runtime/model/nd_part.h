/* What a kernel works on, on a CPU or a GPU. A block is a population or a projection, and a part is one worker's share
 * of a block: some neurons of a population, or a projection's synapses onto those. */
#ifndef ND_PART_H
#define ND_PART_H

#include "../connectivity/nd_synapses.h"
#include "../delivery/nd_delivery.h"
#include "../neurons/nd_neurons.h"
#include "../support/nd_support.h"

#pragma GCC visibility push(hidden)

/* The events of a population are numbered from 0. If it can spike, that is its first. */
enum { ND_SPIKE };

/* Data that the host lends. */
typedef struct {
    const double *values;
    int64_t rows, columns, first_step;
    bool given;
} nd_table;

/* Where a guard's condition holds. Of several findings the least is kept: the earliest, and then by place. */
typedef struct {
    int64_t step, place;
} nd_finding;

#define ND_NO_FINDING ((nd_finding){INT64_MAX, INT64_MAX})
enum { ND_GUARD_BITS = 24 };

/* Places go by neuron, then compartment, then guard. */
ND_INLINE int64_t nd_place_of_trip(nd_layout layout, int32_t element, int guard) {
    const int64_t site =
        (int64_t)nd_neuron_of(layout, element) * layout.compartments + nd_compartment_of(layout, element);
    return site << ND_GUARD_BITS | guard;
}

/* What generated code calls `self`. */
typedef struct {
    const void *constants;
    const uint64_t *streams;          /* a key for each place in the block that draws */
    real **own, **pre, **post;        /* the arrays of the block, and of a projection's source and target */
    const nd_table *tables;           /* by variable */
    const nd_table *own_tables;       /* those of the block's arrays */
    const nd_delay_line *delay_lines; /* by variable */
    double *totals;                   /* by variable: this step's reductions */
    double dt, time_scale, time_divisor;

    /* Of a population, or of a projection's target. */
    nd_neurons neurons;
    const nd_link *tree;
    int64_t *refractory_until; /* as in nd_refractoriness */
    uint64_t *held;
    nd_events *events; /* by number */

    /* Of a projection. */
    nd_layout pre_layout;
    nd_synapses *synapses;
    nd_synapses *pathways;   /* by route; empty for one that has the projection's delay */
    nd_delay_queue *queues;  /* by route */
    nd_bundle_queue *bundle; /* if it is the first of a bundle, and so delivers for all */
    int block;
    nd_failure *failure;
    nd_finding tripped;
} nd_part;

/* Run-time state of one worker's share of a population. */
typedef struct {
    nd_part part; /* first, so that a kernel's `self` leads here */
    nd_refractoriness refractory;
    nd_given_spikes given;
    nd_poisson_source poisson;
} nd_population_part;

/* Run-time state of one worker's share of a projection. */
typedef struct {
    nd_part part;
    nd_synapses synapses;
    nd_bundle_queue bundle;
    bool has_odd_arrays;          /* an infinity or a NaN was born as its derived arrays were computed */
    int bundled_with, first_page; /* if its synapses are bundled: the block that has the bundle, and its place there */
} nd_projection_part;

/* The neuron or synapse for which a formula is evaluated. */
typedef struct {
    int32_t pre, neuron, element;
    uint32_t copy;
    int64_t synapse;
    int64_t edge; /* its row in an edge table */
    int64_t step;
    int32_t offset[3]; /* of a convolution's tap: lag, y and x */
    int array;         /* which of the block's variables is wanted */
} nd_place;

typedef void nd_kernel(nd_part *self, int64_t step);
typedef double nd_formula(nd_part *self, nd_place at);
/* Also gives each synapse's delay, if the model has a formula for that. */
typedef void nd_synapse_initialiser(nd_part *self, const nd_new_synapses *batch, double *delays);
/* ---- Places to read ---- */

/* Some neurons, and `sites` compartments of each: those listed in `site`, or else the first ones. */
typedef struct {
    nd_range neurons;
    const double *site;
    int32_t sites;
    const int64_t *listed; /* as many neurons as the range has, in place of its own; or NULL */
} nd_view;

ND_INLINE int64_t nd_member_of_view(nd_view view, int64_t k) {
    return view.listed ? view.listed[k] : view.neurons.first + k * view.neurons.stride;
}

/* A synapse that is recorded, among few. */
typedef struct {
    int64_t synapse, column;
    int32_t source;
} nd_chosen_synapse;

/* A value that is recorded at an event. */
typedef struct {
    int64_t stamp;
    int32_t neuron;
    double value;
} nd_event_sample;

ND_INLINE nd_place nd_place_in_view(nd_layout layout, nd_view view, int64_t k, int32_t s, int64_t step) {
    const int32_t neuron = (int32_t)nd_member_of_view(view, k);
    const int32_t element = nd_element(layout, neuron, view.site ? (int32_t)rint(view.site[s]) : s);
    const nd_place at = {0, neuron, element, 0, 0, 0, step, {0, 0, 0}, 0};
    return at;
}

ND_INLINE nd_place nd_place_of_synapse(const nd_part *part, int64_t k, int32_t source, int64_t step) {
    const int32_t element = nd_target(part->synapses, k);
    const uint32_t copy = part->synapses->copy ? part->synapses->copy[k] : 0;
    const nd_place at = {source, nd_neuron_of(part->neurons.layout, element), element, copy, k, 0, step, {0, 0, 0}, 0};
    return at;
}

ND_INLINE nd_place nd_place_of_new(const nd_new_synapses *batch, int n) {
    const int64_t edge = batch->edge ? batch->edge[n] : 0;
    const nd_place at = {
        batch->source[n], batch->target[n], batch->element[n], batch->copy[n], batch->first + n, edge, 0, {0, 0, 0}, 0};
    return at;
}

/* ---- Reductions ----
 * The neurons are added up in chunks, and then the chunks' sums are. No two workers share a chunk, so the order of the
 * additions is the same on any split. */

typedef struct {
    nd_range neurons;
    int64_t chunk, first_chunk, chunks; /* its length in neurons, and which ones the range reaches */
    int64_t interval;                   /* in steps */
    double *sums;                       /* of each chunk; twice, since one worker may be a step ahead of another */
} nd_reduction_state;

enum { ND_RUNNING_SUMS = 8 }; /* side by side, as in a vector */

ND_INLINE double nd_joined_sums(const double *s) {
    return ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
}

ND_INLINE double nd_sum_of_chunk(const nd_reduction_state *state, nd_layout layout, const real *values,
                                 int64_t number) {
    const int64_t start = (state->first_chunk + number) * state->chunk;
    const int64_t first = nd_range_below(state->neurons, start),
                  end = nd_range_below(state->neurons, start + state->chunk);
    double sums[ND_RUNNING_SUMS] = {0};
    if (end - first == ND_TILE) {
        for (int k = 0; k < ND_TILE; k += ND_RUNNING_SUMS)
            for (int lane = 0; lane < ND_RUNNING_SUMS; lane++) sums[lane] += values[start + k + lane];
    } else {
        for (int64_t k = first; k < end; k++)
            sums[0] += values[nd_element(layout, nd_range_member(state->neurons, k), 0)];
    }
    return nd_joined_sums(sums);
}

ND_INLINE double nd_sum_of_sums(const double *chunks, int64_t count) {
    double sums[ND_RUNNING_SUMS] = {0};
    int64_t k = 0;
    for (; k + ND_RUNNING_SUMS <= count; k += ND_RUNNING_SUMS)
        for (int lane = 0; lane < ND_RUNNING_SUMS; lane++) sums[lane] += chunks[k + lane];
    for (; k < count; k++) sums[0] += chunks[k];
    return nd_joined_sums(sums);
}

ND_INLINE double nd_result_of(const nd_reduction_state *state, double sum, bool is_mean) {
    return is_mean ? sum / (double)state->neurons.count : sum;
}

/* ---- For generated code ---- */

/* The value that the host gave, or else `written`, the one in the model file. */
double nd_given_initial(const nd_part *self, nd_place at, int array, double written);
static inline double nd_initial(const nd_part *self, nd_place at, int array, double written) {
    if (__builtin_expect(!self->own_tables[array].given, 1)) return written;
    /* A copy, so that the caller's place can stay in registers. */
    const nd_place place = {at.pre, at.neuron, at.element, at.copy, at.synapse, at.edge, 0, {0, 0, 0}, 0};
    return nd_given_initial(self, place, array, written);
}
double nd_table_entry(const nd_part *self, int variable, double kernel, double tap, double taps);

ND_INLINE double nd_entry(const nd_table *table, double row, double column) {
    return nd_look_up(table->values, table->rows, table->columns, row, column);
}

/* One index serves a single row or column. */
ND_INLINE double nd_item(const nd_table *table, double index) {
    return nd_look_up(table->values, table->rows * table->columns, 1, index, 0);
}

ND_INLINE double nd_length_of(const nd_table *table, int axis, int axes) {
    return (double)(axes == 1 ? table->rows * table->columns : axis ? table->columns : table->rows);
}

/* Between runs the present step lies just past the data, and the last row stands in for it. */
ND_INLINE const double *nd_input_row(const nd_table *table, int64_t step) {
    if (!table->rows) return NULL;
    const int64_t row = step - table->first_step;
    return table->values + (row < 0 ? 0 : row < table->rows ? row : table->rows - 1) * table->columns;
}

ND_INLINE double nd_input(const nd_part *self, int variable, int64_t step) {
    const double *row = nd_input_row(&self->tables[variable], step);
    return row ? *row : 0;
}

/* dt is kept as a ratio of integers where it is a short decimal, so that 3 steps of 0.1 give 0.3. */
ND_INLINE double nd_time(const nd_part *self, int64_t step) {
    return (double)step * self->time_scale / self->time_divisor;
}

/* The current into a compartment from its neighbours. */
ND_INLINE double nd_axial(const nd_part *self, const real *v, const real *conductance, const real *far,
                          int32_t element) {
    const nd_layout layout = self->neurons.layout;
    const int32_t own = nd_compartment_of(layout, element), cell = element - own * layout.group;
    return nd_axial_current(self->tree, layout.compartments, layout.group, v + cell, conductance + cell, far + cell,
                            own);
}

#pragma GCC visibility pop

#endif
