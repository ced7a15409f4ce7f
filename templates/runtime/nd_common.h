/* The runtime's types and formulas that the CPU and a GPU both use. */
#ifndef ND_COMMON_H
#define ND_COMMON_H

#include "nd_model.h"

#define ND_MOST_STEPS ((int64_t)1 << 40)
enum { ND_WARP = 32 }; /* the threads of a GPU that load together */

/* ---- Time ---- */

/* -1 if the time is negative or out of reach. The nudge sends a time halfway between steps up, however its
 * quotient was rounded. */
ND_INLINE int64_t nd_in_steps(double time, double dt) {
    const double steps = time / dt;
    return steps >= 0 && steps < (double)ND_MOST_STEPS ? (int64_t)(steps + (0.5 + 1e-9)) : -1;
}

ND_INLINE int64_t nd_period_in_steps(double period, double dt) {
    return period == INFINITY ? ND_MOST_STEPS : nd_in_steps(period, dt);
}

/* ---- Spikes ---- */

typedef struct {
    int64_t stamp;
    int32_t neuron;
} nd_spike;

/* A ring of bitmaps: who spiked at each recent step. */
typedef struct {
    uint64_t *bits;
    int64_t slots, words;
} nd_history;

ND_INLINE uint64_t *nd_spikes_at(nd_history history, int64_t stamp) {
    return history.bits + (stamp & (history.slots - 1)) * history.words;
}

/* A run of synapses in a row that have one delay. */
typedef struct {
    uint32_t delay, count;
} nd_segment;

/* ---- Recording ---- */

/* Some neurons, and `sites` compartments of each: those listed in `site`, or else the first ones. */
typedef struct {
    nd_range neurons;
    const double *site;
    int32_t sites;
} nd_view;

ND_INLINE nd_place nd_place_in_view(nd_layout layout, nd_view view, int64_t k, int32_t s, int64_t step) {
    const int32_t neuron = (int32_t)(view.neurons.first + k * view.neurons.stride);
    const int32_t element = nd_element(layout, neuron, view.site ? (int32_t)rint(view.site[s]) : s);
    const nd_place at = {0, neuron, element, 0, 0, 0, step, {0, 0, 0}, 0};
    return at;
}

ND_INLINE nd_place nd_place_of_synapse(const nd_part *part, int64_t k, int32_t source, int64_t step) {
    const int32_t element = nd_target(&part->synapses, k);
    const uint32_t copy = part->synapses.copy ? part->synapses.copy[k] : 0;
    const nd_place at = {source, nd_neuron_of(part->layout, element), element, copy, k, 0, step, {0, 0, 0}, 0};
    return at;
}

/* ---- The cable equation on a tree ----
 * Eliminating compartments from the tips inward leaves one equation at the pivot and fills nothing in, so the
 * solution takes linear time (Hines 1984). numerics/cable.py says what the equations are. */

/* A cable's arrays follow one another. The first starts as each compartment's resistance toward its parent. */
enum { ND_CONDUCTANCE, ND_FAR_RESISTANCE, ND_DIAGONAL, ND_RIGHT_SIDE };

/* Turns each compartment's own resistance into the conductance of its link to its parent. */
ND_INLINE void nd_join_tree(const nd_link *tree, int32_t n, int32_t stride, real *links, const real *far_resistance) {
    for (int32_t k = 1; k < n; k++) {
        const int32_t child = tree[k].child, parent = tree[k].own + tree[k].inner - child;
        links[child * stride] = 1 / (links[child * stride] + far_resistance[parent * stride]);
    }
}

/* One text serves a single cell and a vector of cells, so both round alike. */
#define ND_DEFINE_SOLVER(name, Value)                                                                                  \
    ND_INLINE void name(const nd_link *tree, int32_t n, int32_t stride, real reach, Value *v, const Value *g,          \
                        Value *diagonal, Value *right) {                                                               \
        for (const nd_link *link = tree + n - 1; link > tree; link--) {                                                \
            const int32_t own = link->own * stride, inner = link->inner * stride;                                      \
            const Value conductance = g[link->child * stride], inflow = conductance * (v[inner] - v[own]);             \
            const Value leak = diagonal[own], source = right[own] + inflow;                                            \
            const Value inverse = 1 / (leak + conductance), share = conductance * inverse;                             \
            diagonal[inner] += (conductance * leak) * inverse;                                                         \
            right[inner] += share * source - inflow;                                                                   \
            diagonal[own] = share;                                                                                     \
            right[own] = source * inverse;                                                                             \
        }                                                                                                              \
        const int32_t pivot = tree->own * stride;                                                                      \
        v[pivot] += reach * (right[pivot] /= diagonal[pivot]);                                                         \
        for (const nd_link *link = tree + 1; link < tree + n; link++) {                                                \
            const int32_t own = link->own * stride;                                                                    \
            v[own] += reach * (right[own] += diagonal[own] * right[link->inner * stride]);                             \
        }                                                                                                              \
    }

/* ---- A pass of a convolution; see convolve.c ---- */

enum { ND_LAG, ND_Y, ND_X, ND_AXES };

typedef struct {
    int64_t width, height, low[ND_AXES], high[ND_AXES], count[ND_AXES];
    int64_t taps, inner_taps, weights_per_cell, depth;
    int64_t ahead, ring; /* steps that are summed at once, or 0; and frames kept, for those and the depth */
    bool per_cell;
} nd_pass_shape;

typedef struct nd_pass_state {
    nd_pass_shape shape;
    int64_t top, left, rows, columns; /* the frame's place on the grid */
    int64_t frame_size, weight_count;
    int64_t chunk; /* the neighbouring cells whose own weights are interleaved */
    real *frames, *weights;
    real *sums;           /* of the steps ahead */
    int64_t *tap_offsets; /* within a frame, for the spatial taps */
} nd_pass_state;

ND_INLINE real *nd_frame_at(const nd_pass_state *state, int64_t step) {
    return state->frames + (step + state->shape.ring) % state->shape.ring * state->frame_size;
}

ND_INLINE int64_t nd_place_in_frame(const nd_pass_state *state, int64_t cell) {
    return (cell / state->shape.width - state->top) * state->columns + cell % state->shape.width - state->left;
}

/* Where a coordinate beyond the edge reads from, or -1 for zero. */
ND_INLINE int64_t nd_folded(int64_t at, int64_t size, nd_boundary boundary) {
    if (at >= 0 && at < size) return at;
    return boundary == ND_WRAP ? (at % size + size) % size : boundary == ND_EDGE ? (at < 0 ? 0 : size - 1) : -1;
}

#endif
