/* The frames of a pass: its source at the present step and at earlier ones. */
#include "nd_convolution.h"

static void fill_frame(const nd_pass_state *state, real *frame, const real *source, int64_t first, int64_t last) {
    const nd_boundary boundary = state->shape.boundary;
    const int64_t width = state->shape.width, right = state->left + state->columns;
    for (int64_t row = 0; row < state->rows; row++) {
        const int64_t y = nd_folded(state->top + row, state->shape.height, boundary), start = y * width;
        if (y < 0) continue;
        real *line = frame + row * state->columns;
        for (int64_t x = state->left; x < right; x++) {
            if (x >= 0 && x < width) {
                const int64_t end = right < width ? right : width;
                const int64_t from = start + x > first ? start + x : first,
                              to = start + end < last ? start + end : last;
                if (from < to)
                    memcpy(line + (from - start - state->left), source + from, (size_t)(to - from) * sizeof(real));
                x = end - 1;
                continue;
            }
            const int64_t column = nd_folded(x, width, boundary);
            if (column >= 0 && first <= start + column && start + column < last)
                line[x - state->left] = source[start + column];
        }
    }
}

void nd_take_frame(const nd_pass_state *state, int64_t step, int64_t first, int64_t last) {
    if (state->frames && first < last) fill_frame(state, nd_frame_at(state, step), state->source, first, last);
}

/* A frame always covers its worker's cells moved by the first offsets, but maybe not the cells themselves. So each
 * worker gives all that it holds of the grid. Where workers overlap, they agree. */
void nd_read_past(const nd_pass_state *state, int64_t step, double *values) {
    const nd_pass_shape *shape = &state->shape;
    const nd_boundary boundary = shape->boundary;
    const int64_t first = state->first - shape->reach, last = state->last + shape->reach;
    const int64_t cells = shape->width * shape->height;
    for (int64_t ago = 1; state->frames && ago < shape->depth; ago++)
        for (int64_t k = 0; k < state->rows * state->columns; k++) {
            const int64_t y = nd_folded(state->top + k / state->columns, shape->height, boundary);
            const int64_t x = nd_folded(state->left + k % state->columns, shape->width, boundary),
                          cell = y * shape->width + x;
            const bool received = (first <= cell && cell < last) ||
                                  (boundary == ND_WRAP && (cell + cells < last || cell - cells >= first));
            if (y >= 0 && x >= 0 && received) values[(ago - 1) * cells + cell] = nd_frame_at(state, step - ago)[k];
        }
}

void nd_clear_past(const nd_pass_state *state) {
    if (state->frames) memset(state->frames, 0, (size_t)(state->shape.ring * state->frame_size) * sizeof(real));
}

void nd_write_past(const nd_pass_state *state, int64_t step, const double *values, nd_failure *failure) {
    if (!state->frames) return;
    nd_clear_past(state);
    const int64_t cells = state->shape.width * state->shape.height;
    real *source = nd_allocate(failure, cells, sizeof(real));
    for (int64_t ago = 1; source && ago < state->shape.depth; ago++) {
        for (int64_t cell = 0; cell < cells; cell++) source[cell] = (real)values[(ago - 1) * cells + cell];
        fill_frame(state, nd_frame_at(state, step - ago), source, 0, cells);
    }
    nd_free(source);
}
