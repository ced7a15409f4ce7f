/* A pass before it runs: its shape, its memory and its weights. */
#include "nd_convolution.h"

#include <stdlib.h>

static int64_t farthest_offset(const nd_pass_shape *shape, int axis) {
    const int64_t low = llabs(shape->low[axis]), high = llabs(shape->high[axis]);
    return low > high ? low : high;
}

ND_RARE void nd_complete_shape(nd_pass_shape *shape) {
    shape->taps = 1;
    for (int axis = 0; axis < ND_AXES; axis++) {
        shape->count[axis] = shape->high[axis] - shape->low[axis] + 1;
        shape->taps *= shape->count[axis];
    }
    shape->depth = shape->high[ND_LAG] + 1;
    shape->ring = shape->depth + (shape->ahead ? shape->ahead - 1 : 0);
    shape->inner_taps = shape->has_outer_weight ? shape->count[ND_X] : shape->taps;
    shape->weights_per_cell = shape->inner_taps + (shape->has_outer_weight ? shape->count[ND_Y] : 0);
    /* An offset in x can wrap to the other end of its row. */
    const int64_t along_x = farthest_offset(shape, ND_X);
    shape->reach =
        farthest_offset(shape, ND_Y) * shape->width + (shape->height > 1 && along_x ? shape->width : along_x);
}

double nd_bytes_of_pass(const nd_pass_shape *shape) {
    const double rows = (double)(shape->height + shape->count[ND_Y]) / (shape->height > 1 ? 1 : 2);
    const double frames = (double)(shape->ring + shape->ahead) * rows * (double)(shape->width + shape->count[ND_X]);
    const double kernels = shape->per_cell ? (double)(shape->width * shape->height) : 1;
    return sizeof(real) * (frames + (double)shape->weights_per_cell * kernels);
}

static void place_frame(nd_pass_state *state) {
    const nd_pass_shape *shape = &state->shape;
    const int64_t first_row = state->first / shape->width, last_row = (state->last - 1) / shape->width;
    const bool in_one_row = first_row == last_row;
    state->top = first_row - shape->high[ND_Y];
    state->rows = last_row - first_row + shape->count[ND_Y];
    state->left = (in_one_row ? state->first % shape->width : 0) - shape->high[ND_X];
    state->columns = (in_one_row ? state->last - state->first : shape->width) + shape->count[ND_X] - 1;
    state->frame_size = state->rows * state->columns + ND_CHUNK; /* a short chunk is read as a whole one */
}

ND_RARE int nd_start_pass(nd_pass_state *state, const nd_pass_shape *shape, const nd_neurons *cells, const real *source,
                          real *result, nd_failure *failure) {
    *state = (nd_pass_state){
        .shape = *shape, .first = cells->first, .last = cells->last, .source = source, .result = result};
    if (cells->first == cells->last) return 0;
    place_frame(state);
    state->chunk = ND_CHUNK;
    state->sums_stride = cells->end - cells->begin + ND_CHUNK;
    int64_t chunks = 0;
    ND_EACH_CHUNK (cell, n, state) chunks++;
    state->weight_count = shape->weights_per_cell * (shape->per_cell ? chunks * ND_CHUNK : 1);
    state->frames = nd_allocate_huge_pages(failure, shape->ring * state->frame_size, sizeof(real));
    state->sums = nd_allocate_huge_pages(failure, shape->ahead * state->sums_stride, sizeof(real));
    state->weights = nd_allocate_huge_pages(failure, state->weight_count, sizeof(real));
    state->tap_offsets = nd_allocate(failure, shape->count[ND_Y] * shape->count[ND_X], sizeof(int64_t));
    if (!state->frames || !state->sums || !state->weights || !state->tap_offsets) return 1;
    for (int64_t tap = 0; tap < shape->count[ND_Y] * shape->count[ND_X]; tap++)
        state->tap_offsets[tap] = -(shape->low[ND_Y] + tap / shape->count[ND_X]) * state->columns -
                                  (shape->low[ND_X] + tap % shape->count[ND_X]);
    return 0;
}

void nd_end_pass(nd_pass_state *state) {
    nd_free(state->frames);
    nd_free(state->weights);
    nd_free(state->sums);
    nd_free(state->tap_offsets);
}

int nd_weigh_pass(const nd_pass_state *state, nd_cell_weigher *weigh, void *context) {
    const nd_pass_shape *shape = &state->shape;
    real *weights = state->weights;
    ND_EACH_CHUNK (cell, n, state) {
        if (!shape->per_cell) return weigh(context, cell, weights, 1);
        for (int32_t k = 0; k < n; k++)
            if (weigh(context, cell + k, weights + k, ND_CHUNK)) return 1;
        weights += shape->weights_per_cell * ND_CHUNK;
    }
    return 0;
}
