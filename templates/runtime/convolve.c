/* One pass of a convolution: result(y, x, t) = sum of weight(lag, dy, dx) * source(y - dy, x - dx, t - lag).
 *
 * A worker copies the piece of the source that its cells see into a frame of its own, with the boundary filled
 * in, and keeps as many frames as the kernel is deep. The sums then need no tests, and take a chunk of
 * neighbouring cells at a time. Each cell adds its taps in one order, wherever it lies in a chunk.
 */
#include "nd_runtime.h"

enum { CHUNK_VECTORS = 4, CHUNK = CHUNK_VECTORS * ND_LANES };
static const double MOST_OFFSET = 1e6;

typedef real Lanes __attribute__((vector_size(ND_VECTOR_BYTES), aligned(sizeof(real)), may_alias));

typedef nd_pass_shape Shape;
typedef nd_pass_state State;

static Shape shape_of(const nd_sim *sim, const nd_pass *pass) {
    Shape shape = {.width = nd_width(sim, pass->block), .per_cell = pass->per_cell, .taps = 1};
    shape.height = sim->blocks[pass->block].size / shape.width;
    for (int axis = 0; axis < ND_AXES; axis++) {
        shape.low[axis] = pass->low[axis] == ND_NONE ? 0 : llrint(sim->parameters[pass->low[axis]]);
        shape.high[axis] = pass->high[axis] == ND_NONE ? 0 : llrint(sim->parameters[pass->high[axis]]);
        shape.taps *= shape.count[axis] = shape.high[axis] - shape.low[axis] + 1;
    }
    shape.depth = shape.high[ND_LAG] + 1;
    shape.ahead = pass->stage == ND_NONE || nd_has_device() ? 0 : ND_STEPS_AHEAD;
    shape.ring = shape.depth + (shape.ahead ? shape.ahead - 1 : 0);
    shape.inner_taps = pass->outer_weight ? shape.count[ND_X] : shape.taps;
    shape.weights_per_cell = shape.inner_taps + (pass->outer_weight ? shape.count[ND_Y] : 0);
    if (pass->table != ND_NONE)
        shape.per_cell = sim->tables[pass->table].rows * sim->tables[pass->table].columns > shape.taps;
    return shape;
}

/* The cells from `first` on that lie in one row, up to a chunk of them. */
static int32_t chunk_length(const nd_part *part, const Shape *shape, int32_t first) {
    const int64_t in_row = shape->width - first % shape->width, left = part->last - first;
    return (int32_t)(in_row < left ? (in_row < CHUNK ? in_row : CHUNK) : left < CHUNK ? left : CHUNK);
}

#define EACH_CHUNK(first, n, part, shape)                                                                              \
    for (int32_t first = (part)->first, n; first < (part)->last && (n = chunk_length(part, shape, first)); first += n)

static int64_t sums_stride(const nd_part *part) { return part->end - part->begin + CHUNK; }

/* ---- Building ---- */

int nd_check_pass(nd_sim *sim, const nd_pass *pass, double *bytes) {
    const int source = nd_model.variable[pass->source].block;
    const int64_t cells = sim->blocks[pass->block].size;
    if (sim->blocks[source].size != cells || nd_width(sim, source) != nd_width(sim, pass->block))
        return nd_fail(sim, NULL, ND_WRONG_MODEL, pass->line, "%s and %s must be grids of the same shape",
                       nd_model.block[source].name, nd_model.block[pass->block].name);
    for (int axis = 0; axis < ND_AXES; axis++) {
        if (pass->low[axis] == ND_NONE) continue;
        const double low = sim->parameters[pass->low[axis]], high = sim->parameters[pass->high[axis]];
        if (!nd_is_whole(low) || !nd_is_whole(high) || low > high || low < (axis == ND_LAG ? 0 : -MOST_OFFSET) ||
            high > MOST_OFFSET)
            return nd_fail(sim, NULL, ND_WRONG_MODEL, pass->line,
                           "%.12g..%.12g is no range of whole numbers up to %.0f", low, high, MOST_OFFSET);
    }
    const Shape shape = shape_of(sim, pass);
    *bytes += sizeof(real) * ((double)(shape.ring + shape.ahead) * (double)(shape.height + shape.count[ND_Y]) *
                                  (double)(shape.width + shape.count[ND_X]) / (shape.height > 1 ? 1 : 2) +
                              (double)shape.weights_per_cell * (shape.per_cell ? (double)cells : 1));
    if (pass->table == ND_NONE) return 0;
    const nd_table *table = &sim->tables[pass->table];
    const int64_t values = table->rows * table->columns, kernels = values / shape.taps;
    if (values && values % shape.taps == 0 && (pass->picks || kernels == 1 || kernels == cells)) return 0;
    return nd_fail_in_table(sim, pass->table, -1, "%s has %lld values, but needs %lld for all cells, or for each %s",
                            nd_model.variable[pass->table].name, (long long)values, (long long)shape.taps,
                            pass->picks ? "kernel of the bank" : "cell");
}

double nd_table_entry(const nd_part *self, int variable, double kernel, double tap, double taps) {
    const nd_table *table = &self->sim->tables[variable];
    const double kernels = (double)(table->rows * table->columns) / taps;
    if (kernels == 1) kernel = 0;
    return kernel >= 0 && kernel < kernels && kernel == rint(kernel) ? table->values[llrint(kernel * taps + tap)] : NAN;
}

bool nd_start_pass(nd_part *part, int number) {
    const nd_pass *pass = &nd_model.pass[number];
    nd_sim *sim = part->sim;
    State *state = part->state->passes[number] = nd_allocate(sim, part, 1, sizeof *state);
    if (!state) return false;
    const Shape *shape = &state->shape;
    state->shape = shape_of(sim, pass);
    if (part->first == part->last) return true;
    const int64_t first_row = part->first / shape->width, last_row = (part->last - 1) / shape->width;
    state->top = first_row - shape->high[ND_Y];
    state->rows = last_row - first_row + shape->count[ND_Y];
    state->left = (first_row == last_row ? part->first % shape->width : 0) - shape->high[ND_X];
    state->columns = (first_row == last_row ? part->last - part->first : shape->width) + shape->count[ND_X] - 1;
    state->frame_size = state->rows * state->columns + CHUNK;
    state->chunk = CHUNK;
    int64_t chunks = 0;
    EACH_CHUNK (first, n, part, shape) chunks++;
    state->weight_count = shape->weights_per_cell * (shape->per_cell ? chunks * CHUNK : 1);
    state->frames = nd_allocate(sim, part, shape->ring * state->frame_size, sizeof(real));
    state->sums = nd_allocate(sim, part, shape->ahead * sums_stride(part), sizeof(real));
    state->weights = nd_allocate(sim, part, state->weight_count, sizeof(real));
    state->tap_offsets = nd_allocate(sim, part, shape->count[ND_Y] * shape->count[ND_X], sizeof(int64_t));
    if (!state->frames || !state->sums || !state->weights || !state->tap_offsets) return false;
    for (int64_t tap = 0; tap < shape->count[ND_Y] * shape->count[ND_X]; tap++)
        state->tap_offsets[tap] = -(shape->low[ND_Y] + tap / shape->count[ND_X]) * state->columns -
                                  (shape->low[ND_X] + tap % shape->count[ND_X]);
    return true;
}

void nd_end_pass(nd_part *part, int number) {
    State *state = part->state->passes[number];
    if (!state) return;
    nd_free(state->frames);
    nd_free(state->weights);
    nd_free(state->sums);
    nd_free(state->tap_offsets);
    nd_free(state);
}

static bool weigh_cell(nd_part *part, const nd_pass *pass, const Shape *shape, int32_t cell, real *weights,
                       int64_t stride) {
    for (int64_t tap = 0; tap < shape->weights_per_cell; tap++) {
        const bool outer = tap >= shape->inner_taps;
        nd_place at = {.neuron = cell, .element = cell};
        at.offset[ND_LAG] =
            (int32_t)(shape->low[ND_LAG] + (outer ? 0 : tap / (shape->count[ND_Y] * shape->count[ND_X])));
        at.offset[ND_Y] = (int32_t)(shape->low[ND_Y] +
                                    (outer ? tap - shape->inner_taps : tap / shape->count[ND_X] % shape->count[ND_Y]));
        at.offset[ND_X] = (int32_t)(shape->low[ND_X] + tap % shape->count[ND_X]);
        if (!isfinite(weights[tap * stride] = (real)(outer ? pass->outer_weight : pass->weight)(part, at)))
            return !nd_fail(part->sim, part, ND_WRONG_MODEL, pass->line,
                            pass->picks ? "`pick` names no kernel of the bank for cell %d"
                                        : "the kernel of cell %d is not finite at lag %d, offset (%d, %d)",
                            cell, at.offset[ND_LAG], at.offset[ND_Y], at.offset[ND_X]);
    }
    return true;
}

void nd_weigh_pass(nd_part *part, int number) {
    const nd_pass *pass = &nd_model.pass[number];
    const State *state = part->state->passes[number];
    real *weights = state->weights;
    EACH_CHUNK (first, n, part, &state->shape) {
        if (!state->shape.per_cell) return (void)weigh_cell(part, pass, &state->shape, first, weights, 1);
        for (int32_t k = 0; k < n; k++)
            if (!weigh_cell(part, pass, &state->shape, first + k, weights + k, CHUNK)) return;
        weights += state->shape.weights_per_cell * CHUNK;
    }
}

/* ---- Running ---- */

/* Copies into the frame those of its values that come from the cells first .. last - 1 of the source. */
static void fill_frame(const State *state, nd_boundary boundary, real *frame, const real *source, int64_t first,
                       int64_t last) {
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

/* How far, in cells counted along the rows, the source of a sum can lie from its cell. */
int64_t nd_pass_reach(const nd_sim *sim, int number) {
    const Shape shape = shape_of(sim, &nd_model.pass[number]);
    int64_t reach[ND_AXES];
    for (int axis = ND_Y; axis < ND_AXES; axis++)
        reach[axis] =
            llabs(shape.low[axis]) > llabs(shape.high[axis]) ? llabs(shape.low[axis]) : llabs(shape.high[axis]);
    return reach[ND_Y] * shape.width + (shape.height > 1 && reach[ND_X] ? shape.width : reach[ND_X]);
}

void nd_take_frame(nd_part *part, int number, int64_t step, int64_t first, int64_t last) {
    const nd_pass *pass = &nd_model.pass[number];
    const State *state = part->state->passes[number];
    if (state->frames && first < last)
        fill_frame(state, pass->boundary, nd_frame_at(state, step), nd_whole_array(part->sim, pass->source), first,
                   last);
}

#define EACH_VECTOR(v) _Pragma("GCC unroll 4") for (int v = 0; v < CHUNK_VECTORS; v++)

ND_INLINE void add_taps(Lanes *sum, const real *centre, const int64_t *offsets, int64_t taps, const real *weights,
                        bool per_cell) {
    for (int64_t tap = 0; tap < taps; tap++) {
        const Lanes *values = (const Lanes *)(centre + offsets[tap]);
        EACH_VECTOR (v)
            sum[v] += per_cell ? ((const Lanes *)(weights + tap * CHUNK))[v] * values[v] : weights[tap] * values[v];
    }
}

ND_INLINE void sum_chunk(const State *state, const nd_pass *pass, const real *frame, int64_t place, const real *weights,
                         bool per_cell, Lanes *sum) {
    const Shape *shape = &state->shape;
    const int64_t spatial = shape->count[ND_Y] * shape->count[ND_X], size = state->frame_size;
    for (int64_t row = 0; per_cell && pass->outer_weight && row < shape->count[ND_Y]; row++) {
        Lanes inner[CHUNK_VECTORS] = {0};
        add_taps(inner, frame + place, state->tap_offsets + row * shape->count[ND_X], shape->count[ND_X], weights,
                 true);
        EACH_VECTOR (v) sum[v] += ((const Lanes *)(weights + (shape->inner_taps + row) * CHUNK))[v] * inner[v];
    }
    for (int64_t lag = 0; !pass->outer_weight && lag < shape->count[ND_LAG]; lag++) {
        add_taps(sum, frame + place, state->tap_offsets, spatial, weights + lag * spatial * (per_cell ? CHUNK : 1),
                 per_cell);
        frame += frame == state->frames ? (shape->ring - 1) * size : -size;
    }
}

/* `frame` is that of the kernel's first lag. */
ND_INLINE void store_chunk(const State *state, const nd_pass *pass, const real *frame, int64_t place,
                           const real *weights, real *result, int32_t n) {
    Lanes sum[CHUNK_VECTORS] = {0};
    if (state->shape.per_cell) sum_chunk(state, pass, frame, place, weights, true, sum);
    else sum_chunk(state, pass, frame, place, weights, false, sum);
    real values[CHUNK];
    EACH_VECTOR (v) ((Lanes *)(n == CHUNK ? result : values))[v] = sum[v];
    if (n < CHUNK) memcpy(result, values, (size_t)n * sizeof(real));
}

/* Sums the chunks that lie within the cells first .. last - 1, or else all the other chunks. */
void nd_sum_pass(nd_part *part, int number, int64_t step, int64_t first_inside, int64_t last_inside, bool inside) {
    const nd_pass *pass = &nd_model.pass[number];
    const State *state = part->state->passes[number];
    if (!state->frames) return;
    const real *weights = state->weights, *frame = nd_frame_at(state, step - state->shape.low[ND_LAG]);
    real *result = nd_whole_array(part->sim, pass->result);
    EACH_CHUNK (first, n, part, &state->shape) {
        if ((first_inside <= first && first + n <= last_inside) == inside)
            store_chunk(state, pass, frame, nd_place_in_frame(state, first), weights, result + first, n);
        if (state->shape.per_cell) weights += state->shape.weights_per_cell * CHUNK;
    }
}

/* A chunk goes through all the steps while its frames and weights are in the cache. */
void nd_sum_ahead(nd_part *part, int number, int64_t first_step, int steps) {
    const State *state = part->state->passes[number];
    if (!state->frames) return;
    const real *weights = state->weights, *frames[ND_STEPS_AHEAD];
    for (int k = 0; k < steps; k++) frames[k] = nd_frame_at(state, first_step + k - state->shape.low[ND_LAG]);
    EACH_CHUNK (first, n, part, &state->shape) {
        const int64_t place = nd_place_in_frame(state, first);
        for (int k = 0; k < steps; k++) {
            real *sums = state->sums + (first_step + k) % ND_STEPS_AHEAD * sums_stride(part);
            store_chunk(state, &nd_model.pass[number], frames[k], place, weights, sums + (first - part->first), n);
        }
        if (state->shape.per_cell) weights += state->shape.weights_per_cell * CHUNK;
    }
}

void nd_take_sums(nd_part *part, int number, int64_t step) {
    const State *state = part->state->passes[number];
    if (!state->frames) return;
    memcpy(nd_whole_array(part->sim, nd_model.pass[number].result) + part->first,
           state->sums + step % ND_STEPS_AHEAD * sums_stride(part), (size_t)(part->last - part->first) * sizeof(real));
}

/* ---- The past frames, for checkpoints: the source at 1, 2, ... steps ago, over the whole grid ---- */

int64_t nd_past_frames(const nd_sim *sim, int number) { return shape_of(sim, &nd_model.pass[number]).depth - 1; }

/* A frame always covers its worker's cells moved by the first offsets, but maybe not the cells themselves. So each
 * worker gives all that it holds of the grid. Where workers overlap, they agree. */
void nd_read_past(const nd_part *part, int number, double *values) {
    const State *state = part->state->passes[number];
    const Shape *shape = &state->shape;
    const nd_boundary boundary = nd_model.pass[number].boundary;
    const int64_t first = part->first - nd_pass_reach(part->sim, number),
                  last = part->last + nd_pass_reach(part->sim, number);
    const int64_t cells = shape->width * shape->height;
    for (int64_t ago = 1; state->frames && ago < shape->depth; ago++)
        for (int64_t k = 0; k < state->rows * state->columns; k++) {
            const int64_t y = nd_folded(state->top + k / state->columns, shape->height, boundary);
            const int64_t x = nd_folded(state->left + k % state->columns, shape->width, boundary),
                          cell = y * shape->width + x;
            const bool received = (first <= cell && cell < last) ||
                                  (boundary == ND_WRAP && (cell + cells < last || cell - cells >= first));
            if (y >= 0 && x >= 0 && received)
                values[(ago - 1) * cells + cell] = nd_frame_at(state, part->sim->step - ago)[k];
        }
}

/* With no values, the past is zero. */
void nd_write_past(nd_part *part, int number, const double *values) {
    const State *state = part->state->passes[number];
    if (!state->frames) return;
    const int64_t cells = state->shape.width * state->shape.height;
    memset(state->frames, 0, (size_t)(state->shape.ring * state->frame_size) * sizeof(real));
    real *source = values ? nd_allocate(part->sim, part, cells, sizeof(real)) : NULL;
    for (int64_t ago = 1; source && ago < state->shape.depth; ago++) {
        for (int64_t cell = 0; cell < cells; cell++) source[cell] = (real)values[(ago - 1) * cells + cell];
        fill_frame(state, nd_model.pass[number].boundary, nd_frame_at(state, part->sim->step - ago), source, 0, cells);
    }
    nd_free(source);
}
