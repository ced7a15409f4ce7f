/* Sums over many neurons: reductions and convolutions. */
#ifndef ND_SUMS_CUH
#define ND_SUMS_CUH

#include "nd_team.cuh"

#pragma GCC visibility push(hidden)

/* ---- Reductions ----
 * A thread adds up a chunk, as the CPU does. The last thread of a group of chunks adds up their sums, and the last of
 * those the groups' sums. Whichever thread that is, the order is the same. With one group, it is the CPU's. */

/* True in the last of that many threads to call it, which may then read what the others wrote before. */
ND_DEVICE bool nd_is_last(int *finished, int64_t threads) {
    __threadfence();
    if (atomicAdd(finished, 1) < threads - 1) return false;
    __threadfence();
    atomicExch(finished, 0);
    return true;
}

ND_DEVICE void nd_add_up(nd_self *self, int64_t step) {
    const nd_device_reduction *of = &nd_here.launch.reductions[nd_here.member.number];
    const nd_reduction_state state = of->state;
    const int64_t chunk = nd_thread(), group = chunk / ND_CHUNKS_IN_GROUP, first = group * ND_CHUNKS_IN_GROUP;
    if ((chunk && chunk >= state.chunks) || step % state.interval) return;
    if (state.chunks) state.sums[chunk] = nd_sum_of_chunk(&state, self->neurons.layout, self->own[of->array], chunk);
    const int64_t chunks =
        state.chunks - first < ND_CHUNKS_IN_GROUP ? state.chunks - first : (int64_t)ND_CHUNKS_IN_GROUP;
    if (!nd_is_last(&of->finished[1 + group], chunks)) return;
    of->group_sums[group] = nd_sum_of_sums(state.sums + first, chunks);
    if (!nd_is_last(of->finished, of->groups)) return;
    self->totals[of->result] = nd_result_of(&state, nd_sum_of_sums(of->group_sums, of->groups), of->is_mean);
}

/* ---- Convolution, on the frames and weights of neurons/nd_convolution.h ---- */

static __shared__ nd_pass_state nd_pass_here;
static __shared__ real nd_line_here[2 * ND_THREADS];

ND_DEVICE const nd_pass_state *nd_share_pass() {
    nd_copy_together<uint64_t>(&nd_pass_here, &nd_here.launch.passes[nd_here.member.number]);
    __syncthreads();
    return &nd_pass_here;
}

ND_DEVICE void nd_take_in_frame(nd_self *, int64_t step) {
    const nd_pass_state *state = nd_share_pass();
    const nd_pass_shape *shape = &state->shape;
    real *frame = nd_frame_at(state, step);
    ND_STRIDE (k, state->rows * state->columns) {
        const int64_t y = nd_folded(state->top + k / state->columns, shape->height, shape->boundary);
        const int64_t x = nd_folded(state->left + k % state->columns, shape->width, shape->boundary);
        frame[k] = y < 0 || x < 0 ? 0 : state->source[y * shape->width + x];
    }
}

/* Adds the taps of one row of the kernel, for `cells` neighbours of which this thread may have one. The first of
 * them meets the first tap at `line`. They see mostly the same values, so they load those together, into shared memory.
 */
ND_DEVICE real nd_add_row(real sum, const real *line, int64_t taps, int cells, const real *weights, int64_t stride) {
    real *shared = nd_line_here;
    const int own = (int)threadIdx.x;
    if (taps == 1) return own < cells ? sum + *weights * line[own] : sum;
    for (int64_t done = 0; done < taps; done += ND_THREADS) {
        const int n = (int)(taps - done < ND_THREADS ? taps - done : (int64_t)ND_THREADS);
        for (int k = own; k < cells + n - 1; k += ND_THREADS) shared[k] = line[k - done - (n - 1)];
        __syncthreads();
        for (int tap = 0; own < cells && tap < n; tap++)
            sum += weights[(done + tap) * stride] * shared[own + n - 1 - tap];
        __syncthreads();
    }
    return sum;
}

/* A thread block for each piece of a row of the grid. */
ND_DEVICE void nd_sum_taps(nd_self *, int64_t step) {
    const nd_pass_state *state = nd_share_pass();
    const nd_pass_shape *shape = &state->shape;
    const int64_t pieces = nd_pieces_of(shape->width, ND_THREADS), stride = shape->per_cell ? state->chunk : 1;
    for (int64_t piece = nd_here.member.rank; piece < pieces * shape->height; piece += nd_here.member.size) {
        const int64_t y = piece / pieces, first = piece % pieces * ND_THREADS;
        const int cells = (int)(shape->width - first < ND_THREADS ? shape->width - first : (int64_t)ND_THREADS);
        const bool has_cell = (int)threadIdx.x < cells;
        const int64_t x = has_cell ? first + threadIdx.x : first,
                      chunk = y * nd_pieces_of(shape->width, stride) + x / stride;
        const real *weights =
            state->weights + (shape->per_cell ? chunk * shape->weights_per_cell * stride + x % stride : 0);
        const int64_t place = nd_place_in_frame(state, y * shape->width + first) - shape->low[ND_X];
        const int64_t taps = shape->count[ND_X];
        real sum = 0;
        for (int64_t lag = 0; lag < shape->count[ND_LAG]; lag++)
            for (int64_t row = 0; row < shape->count[ND_Y]; row++) {
                const real *frame = nd_frame_at(state, step - shape->low[ND_LAG] - lag);
                const real *line = frame + place - (shape->low[ND_Y] + row) * state->columns;
                if (shape->has_outer_weight)
                    sum += weights[(taps + row) * stride] * nd_add_row(0, line, taps, cells, weights, stride);
                else
                    sum = nd_add_row(sum, line, taps, cells, weights + (lag * shape->count[ND_Y] + row) * taps * stride,
                                     stride);
            }
        if (has_cell) state->result[y * shape->width + x] = sum;
    }
}

#pragma GCC visibility pop

#endif
