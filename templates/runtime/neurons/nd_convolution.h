/* One pass of a convolution: result(y, x, t) = sum of weight(lag, dy, dx) * source(y - dy, x - dx, t - lag).
 *
 * A worker copies the piece of the source that its cells see into a frame of its own, with the boundary filled
 * in, and keeps as many frames as the kernel is deep. The sums then need no tests, and take a chunk of
 * neighbouring cells at a time. Each cell adds its taps in one order, wherever it lies in a chunk.
 */
#ifndef ND_CONVOLUTION_H
#define ND_CONVOLUTION_H

#include "../support/nd_support.h"
#include "nd_boundary.h"
#include "nd_layout.h"

#pragma GCC visibility push(hidden)

enum { ND_LAG, ND_Y, ND_X, ND_AXES };

enum {
    ND_STEPS_AHEAD = 8, /* that a pass sums at once, if its source depends on no state */
    ND_CHUNK_VECTORS = 4,
    ND_CHUNK = ND_CHUNK_VECTORS * ND_LANES,
};

/* A tap is one offset of the kernel. */
typedef struct {
    int64_t width, height;                               /* of the grid */
    int64_t low[ND_AXES], high[ND_AXES], count[ND_AXES]; /* of the offsets */
    int64_t taps, inner_taps, weights_per_cell;
    int64_t depth; /* the frames that one sum reads from, with the present one */
    int64_t ahead; /* steps that are summed at once, or 0 */
    int64_t ring;  /* frames that are kept, for those steps and the depth */
    int64_t reach; /* how far, in cells counted along the rows, a tap can lie from its cell */
    nd_boundary boundary;
    bool per_cell;         /* whether each cell has weights of its own */
    bool has_outer_weight; /* a factor in y alone, which follows the inner taps along x */
} nd_pass_shape;

/* The offset that a cell's weight number `tap` belongs to. */
ND_INLINE void nd_offset_of_tap(const nd_pass_shape *shape, int64_t tap, int32_t offset[ND_AXES]) {
    const int64_t *count = shape->count;
    const bool outer = tap >= shape->inner_taps;
    const int64_t lag = outer ? 0 : tap / (count[ND_Y] * count[ND_X]);
    const int64_t y = outer ? tap - shape->inner_taps : tap / count[ND_X] % count[ND_Y];
    offset[ND_LAG] = (int32_t)(shape->low[ND_LAG] + lag);
    offset[ND_Y] = (int32_t)(shape->low[ND_Y] + y);
    offset[ND_X] = (int32_t)(shape->low[ND_X] + tap % count[ND_X]);
}

/* One worker's share of a pass. */
typedef struct {
    nd_pass_shape shape;
    int32_t first, last; /* the cells that it sums */
    const real *source;
    real *result;
    int64_t top, left, rows, columns; /* the frame's place on the grid */
    int64_t frame_size, weight_count, sums_stride;
    int64_t chunk; /* the neighbouring cells whose own weights are interleaved: the host's ND_CHUNK */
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

/* The cells from `first` on that lie in one row, up to a chunk of them. */
ND_INLINE int32_t nd_chunk_length(const nd_pass_state *state, int32_t first) {
    const int64_t in_row = state->shape.width - first % state->shape.width, left = state->last - first;
    const int64_t cells = in_row < left ? in_row : left;
    return cells < ND_CHUNK ? (int32_t)cells : (int32_t)ND_CHUNK;
}

#define ND_EACH_CHUNK(cell, n, state)                                                                                  \
    for (int32_t cell = (state)->first, n; cell < (state)->last && (n = nd_chunk_length(state, cell)); cell += n)

/* ---- convolution_setup.c ---- */

/* Fills in what follows from `width`, `low`, `high`, `ahead`, `height` and `has_outer_weight`. */
void nd_complete_shape(nd_pass_shape *shape);
double nd_bytes_of_pass(const nd_pass_shape *shape);
int nd_start_pass(nd_pass_state *state, const nd_pass_shape *shape, const nd_neurons *cells, const real *source,
                  real *result, nd_failure *failure);
void nd_end_pass(nd_pass_state *state);

/* Writes the weights of one cell, `stride` apart. */
typedef int nd_cell_weigher(void *context, int32_t cell, real *weights, int64_t stride);
int nd_weigh_pass(const nd_pass_state *state, nd_cell_weigher *weigh, void *context);

/* ---- convolution_frames.c ---- */

/* Copies into this step's frame those of its values that come from the cells first .. last - 1 of the source. */
void nd_take_frame(const nd_pass_state *state, int64_t step, int64_t first, int64_t last);
/* For checkpoints: the source at 1, 2, ... depth - 1 steps before `step`, over the whole grid. */
void nd_read_past(const nd_pass_state *state, int64_t step, double *values);
void nd_write_past(const nd_pass_state *state, int64_t step, const double *values, nd_failure *failure);
void nd_clear_past(const nd_pass_state *state);

/* ---- convolution_sums.c ---- */

/* Sums the chunks that lie `inside` the cells first .. last - 1, or else all the other chunks. */
void nd_sum_pass(const nd_pass_state *state, int64_t step, int64_t first, int64_t last, bool inside);
void nd_sum_ahead(const nd_pass_state *state, int64_t first_step, int steps);
/* Makes the sums that nd_sum_ahead left for this step the result. */
void nd_take_sums(const nd_pass_state *state, int64_t step);

#pragma GCC visibility pop

#endif
