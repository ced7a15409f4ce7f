/* The sums of a pass, a chunk of cells at a time. */
#include "nd_convolution.h"

/* A tap moves a chunk by any number of cells, so these vectors are not aligned. */
typedef real Cells __attribute__((vector_size(ND_VECTOR_BYTES), aligned(sizeof(real)), may_alias));

#define EACH_VECTOR(v) _Pragma("GCC unroll 4") for (int v = 0; v < ND_CHUNK_VECTORS; v++)

ND_INLINE void add_taps(Cells *sum, const real *centre, const int64_t *offsets, int64_t taps, const real *weights,
                        bool per_cell) {
    for (int64_t tap = 0; tap < taps; tap++) {
        const Cells *values = (const Cells *)(centre + offsets[tap]);
        EACH_VECTOR (v)
            sum[v] += per_cell ? ((const Cells *)(weights + tap * ND_CHUNK))[v] * values[v] : weights[tap] * values[v];
    }
}

ND_INLINE void sum_chunk(const nd_pass_state *state, const real *frame, int64_t place, const real *weights,
                         bool per_cell, Cells *sum) {
    const nd_pass_shape *shape = &state->shape;
    const int64_t spatial = shape->count[ND_Y] * shape->count[ND_X], size = state->frame_size;
    for (int64_t row = 0; per_cell && shape->has_outer_weight && row < shape->count[ND_Y]; row++) {
        Cells inner[ND_CHUNK_VECTORS] = {0};
        add_taps(inner, frame + place, state->tap_offsets + row * shape->count[ND_X], shape->count[ND_X], weights,
                 true);
        EACH_VECTOR (v) sum[v] += ((const Cells *)(weights + (shape->inner_taps + row) * ND_CHUNK))[v] * inner[v];
    }
    for (int64_t lag = 0; !shape->has_outer_weight && lag < shape->count[ND_LAG]; lag++) {
        add_taps(sum, frame + place, state->tap_offsets, spatial, weights + lag * spatial * (per_cell ? ND_CHUNK : 1),
                 per_cell);
        frame += frame == state->frames ? (shape->ring - 1) * size : -size; /* one step back in the ring */
    }
}

/* `frame` is that of the kernel's first lag. */
ND_INLINE void store_chunk(const nd_pass_state *state, const real *frame, int64_t place, const real *weights,
                           real *result, int32_t n) {
    Cells sum[ND_CHUNK_VECTORS] = {0};
    /* Two calls, so that each is compiled without the test in its loop. */
    if (state->shape.per_cell) sum_chunk(state, frame, place, weights, true, sum);
    else sum_chunk(state, frame, place, weights, false, sum);
    real values[ND_CHUNK];
    EACH_VECTOR (v) ((Cells *)(n == ND_CHUNK ? result : values))[v] = sum[v];
    if (n < ND_CHUNK) memcpy(result, values, (size_t)n * sizeof(real));
}

void nd_sum_pass(const nd_pass_state *state, int64_t step, int64_t first, int64_t last, bool inside) {
    if (!state->frames) return;
    const real *weights = state->weights, *frame = nd_frame_at(state, step - state->shape.low[ND_LAG]);
    real *result = state->result;
    ND_EACH_CHUNK (cell, n, state) {
        const bool is_inside = first <= cell && cell + n <= last;
        if (is_inside == inside) store_chunk(state, frame, nd_place_in_frame(state, cell), weights, result + cell, n);
        if (state->shape.per_cell) weights += state->shape.weights_per_cell * ND_CHUNK;
    }
}

static inline real *sums_at(const nd_pass_state *state, int64_t step) {
    return state->sums + step % ND_STEPS_AHEAD * state->sums_stride;
}

/* A chunk goes through all the steps while its frames and weights are in the cache. */
void nd_sum_ahead(const nd_pass_state *state, int64_t first_step, int steps) {
    if (!state->frames) return;
    const real *weights = state->weights, *frames[ND_STEPS_AHEAD];
    for (int k = 0; k < steps; k++) frames[k] = nd_frame_at(state, first_step + k - state->shape.low[ND_LAG]);
    ND_EACH_CHUNK (cell, n, state) {
        const int64_t place = nd_place_in_frame(state, cell);
        for (int k = 0; k < steps; k++)
            store_chunk(state, frames[k], place, weights, sums_at(state, first_step + k) + (cell - state->first), n);
        if (state->shape.per_cell) weights += state->shape.weights_per_cell * ND_CHUNK;
    }
}

void nd_take_sums(const nd_pass_state *state, int64_t step) {
    if (!state->frames) return;
    memcpy(state->result + state->first, sums_at(state, step), (size_t)(state->last - state->first) * sizeof(real));
}
