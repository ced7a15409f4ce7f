/* The kernels that are the same for every model. */
#include "nd_loops.cuh"

static const nd_part *on_device(const nd_device *device, int block) { return &device->parts[block].part; }
static const nd_part *on_host(const nd_device *device, int block) { return &device->blocks[block].copy.part; }

/* ---- Inputs ---- */

static __global__ void load_input(const nd_part *self, int64_t step, int variable, int array) {
    const nd_table *table = &self->tables[variable];
    nd_each_element(self, step, [&](int32_t i, int32_t neuron) {
        self->own[array][i] = (real)nd_input_row(table, step)[table->columns == 1 ? 0 : neuron];
    });
}

void nd_load_input(nd_device *device, int block, int variable, int array, int64_t step) {
    nd_start_kernel(device, load_input, on_host(device, block)->neurons.end, on_device(device, block), step, variable,
                    array);
}

/* A spike without a neuron is one of all neurons. */
static __global__ void emit(const nd_part *self, int64_t step, const nd_spike *spikes, int64_t count) {
    if (nd_is_halted(self, step)) return;
    const bool all = spikes->neuron == ND_NONE;
    ND_STRIDE(n, all ? self->neurons.last : count) nd_cross(self, ND_SPIKE, all ? (int32_t)n : spikes[n].neuron, step);
}

void nd_emit_given_spikes(nd_device *device, int block, int64_t step) {
    nd_device_block *state = &device->blocks[block];
    const int64_t first = state->next_given;
    while (state->next_given < state->given_count && state->given[state->next_given].stamp == step + 1)
        state->next_given++;
    const int64_t count = state->next_given - first;
    if (!count) return;
    nd_start_kernel(device, emit, state->given[first].neuron == ND_NONE ? on_host(device, block)->neurons.last : count,
                    on_device(device, block), step, state->given_on_device + first, count);
}

/* ---- Delays ---- */

/* An item is a word of a past bitmap, from the longest delay down, so the oldest event comes first. */
static __global__ void find_arrivals(const nd_part *self, int64_t step, int route, nd_bitmap_ring history) {
    if (nd_is_halted(self, step)) return;
    const nd_device_part *whole = nd_whole(self);
    const nd_synapses *synapses = &whole->rows[route];
    const int64_t first_word = nd_first_source(synapses) / 64;
    const int64_t words = ((int64_t)nd_last_source(synapses) + 63) / 64 - first_word;
    const auto visit = [&](int64_t item, int64_t place, bool writes) {
        const int64_t delay = synapses->longest_delay - item / words, word = first_word + item % words;
        if (step + 1 - delay <= 0) return place;
        nd_each_bit(nd_bitmap_at(history, step + 1 - delay)[word], word, [&](int32_t source) {
            const int64_t segment = nd_segment_with(synapses, source, delay);
            if (segment < 0) return;
            if (writes) whole->arrivals[place] = {source, (uint32_t)segment};
            place++;
        });
        return place;
    };
    const int64_t delays = synapses->count ? synapses->longest_delay - synapses->shortest_delay + 1 : 0;
    nd_compact(
        delays * words, whole->arrival_count, [&](int64_t item) { return visit(item, 0, false); },
        [&](int64_t item, int64_t place) { return visit(item, place, true); });
}

void nd_find_arrivals(nd_device *device, int block, int route, int source, int event, int64_t step) {
    nd_start_kernel(device, find_arrivals, ND_THREADS, on_device(device, block), step, route,
                    device->blocks[source].events[event].history);
}

static __global__ void remember(const nd_part *self, int64_t step, int variable, int array) {
    real *row = nd_row_at(&self->delay_lines[variable], step);
    nd_each_element(self, step, [&](int32_t i, int32_t) { row[i] = self->own[array][i]; });
}

void nd_remember_on_device(nd_device *device, int block, int variable, int array, int64_t step) {
    nd_start_kernel(device, remember, on_host(device, block)->neurons.end, on_device(device, block), step, variable,
                    array);
}

/* ---- Reductions, in the CPU's order ---- */

static __global__ void add_up_chunks(const nd_part *self, int64_t step, nd_device_reduction of) {
    if (nd_is_halted(self, step)) return;
    ND_STRIDE(k, of.state.chunks)
    of.state.sums[k] = nd_sum_of_chunk(&of.state, self->neurons.layout, self->own[of.array], k);
}

static __global__ void join_chunks(const nd_part *self, int64_t step, nd_device_reduction of) {
    if (nd_thread() == 0 && !nd_is_halted(self, step))
        self->totals[of.result] = nd_total_of_chunks(&of.state, of.state.sums, of.is_mean);
}

void nd_add_up_on_device(nd_device *device, int reduction, int64_t step) {
    const nd_device_reduction of = device->reductions[reduction];
    if (step % of.state.interval) return;
    nd_start_kernel(device, add_up_chunks, of.state.chunks, on_device(device, of.block), step, of);
    nd_start_kernel(device, join_chunks, 1, on_device(device, of.block), step, of);
}

/* ---- Values at events. The host leaves out the neurons that are not recorded, and sorts the rest. ---- */

static __global__ void sample_events(const nd_part *self, int64_t step, nd_device_recorder recorder) {
    const int32_t site = recorder.view.site ? (int32_t)rint(*recorder.view.site) : 0;
    nd_each_fired(self, step, recorder.event, [&](int32_t, int32_t neuron) {
        const real value = self->own[recorder.array][nd_element(self->neurons.layout, neuron, site)];
        recorder.at_events[atomicAdd(recorder.taken, 1)] = {step + 1, neuron, value};
    });
}

void nd_sample_events_on_device(nd_device *device, int recorder, int64_t step) {
    const nd_device_recorder own = device->recorders[recorder];
    nd_start_kernel(device, sample_events, 1 + on_host(device, own.block)->neurons.last / 2,
                    on_device(device, own.block), step, own);
}

/* ---- Held states: handlers write them freely, and their values are then put back ---- */

static __global__ void move_held(const nd_part *self, int64_t step, int array, real *kept, bool back) {
    nd_each_cell(self, step, [&](int32_t i, int32_t neuron) {
        if (!nd_is_held(nd_held{self, step}, i)) return;
        if (back) self->own[array][i] = kept[neuron];
        else kept[neuron] = self->own[array][i];
    });
}

void nd_keep_held_state(nd_device *device, int block, int array, int64_t step) {
    const int64_t neurons = on_host(device, block)->neurons.last;
    real *kept = device->blocks[block].kept + neurons * device->blocks[block].kept_count++;
    nd_start_kernel(device, move_held, neurons, on_device(device, block), step, array, kept, false);
}

/* In the reverse order of keeping. */
void nd_put_back_held_state(nd_device *device, int block, int array, int64_t step) {
    const int64_t neurons = on_host(device, block)->neurons.last;
    real *kept = device->blocks[block].kept + neurons * --device->blocks[block].kept_count;
    nd_start_kernel(device, move_held, neurons, on_device(device, block), step, array, kept, true);
}

/* ---- Trees: a thread for each cell. The cells of a warp are interleaved, so its loads coalesce. ---- */

ND_DEFINE_SOLVER(solve_tree, real)

static __global__ void solve(const nd_part *self, int64_t step, int state, int first_array, real reach) {
    real *const *arrays = self->own + first_array;
    nd_each_cell(self, step, [&](int32_t trigger, int32_t neuron) {
        const int32_t at = nd_element(self->neurons.layout, neuron, 0);
        solve_tree(self->tree, self->neurons.layout.compartments, self->neurons.layout.group, reach,
                   self->own[state] + at, arrays[ND_CONDUCTANCE] + at, arrays[ND_FAR_RESISTANCE] + at,
                   arrays[ND_DIAGONAL] + at, arrays[ND_RIGHT_SIDE] + at);
        nd_watch(self, step, self->own[state][trigger]); /* the solution spreads a NaN over the whole cell */
    });
}

void nd_solve_trees(nd_device *device, int block, int state, int first_array, bool centred, int64_t step) {
    nd_start_kernel(device, solve, on_host(device, block)->neurons.last, on_device(device, block), step, state,
                    first_array, (real)(centred ? 2 : 1));
}

/* ---- Convolution, on the frames and weights of neurons/nd_convolution.h ---- */

static __global__ void take_in(const nd_part *any, int64_t step, nd_pass_state pass) {
    if (nd_is_halted(any, step)) return;
    const nd_pass_state *state = &pass;
    real *frame = nd_frame_at(state, step);
    ND_STRIDE(k, state->rows * state->columns) {
        const int64_t y = nd_folded(state->top + k / state->columns, state->shape.height, pass.shape.boundary);
        const int64_t x = nd_folded(state->left + k % state->columns, state->shape.width, pass.shape.boundary);
        frame[k] = y < 0 || x < 0 ? 0 : pass.source[y * state->shape.width + x];
    }
}

void nd_take_in_frame(nd_device *device, int pass, int64_t step) {
    const nd_pass_state *state = &device->passes[pass];
    nd_start_kernel(device, take_in, state->rows * state->columns, on_device(device, 0), step, device->passes[pass]);
}

/* Adds the taps of one row of the kernel, for `cells` neighbours of which this thread may have one. The first of
 * them meets the first tap at `line`. They see mostly the same values, so they load those together, into shared memory.
 */
ND_DEVICE real add_row(real sum, const real *line, int64_t taps, int cells, const real *weights, int64_t stride) {
    __shared__ real shared[2 * ND_THREADS];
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

ND_INLINE int64_t pieces_of(int64_t width, int64_t piece) { return (width + piece - 1) / piece; }

/* A thread block for each piece of a row of the grid. */
static __global__ void sum_taps(const nd_part *any, int64_t step, nd_pass_state pass) {
    if (nd_is_halted(any, step)) return;
    const nd_pass_state *state = &pass;
    const nd_pass_shape *shape = &state->shape;
    const int64_t pieces = pieces_of(shape->width, ND_THREADS), stride = shape->per_cell ? state->chunk : 1;
    for (int64_t piece = blockIdx.x; piece < pieces * shape->height; piece += gridDim.x) {
        const int64_t y = piece / pieces, first = piece % pieces * ND_THREADS;
        const int cells = (int)(shape->width - first < ND_THREADS ? shape->width - first : (int64_t)ND_THREADS);
        const bool has_cell = (int)threadIdx.x < cells;
        const int64_t x = has_cell ? first + threadIdx.x : first,
                      chunk = y * pieces_of(shape->width, stride) + x / stride;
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
                    sum += weights[(taps + row) * stride] * add_row(0, line, taps, cells, weights, stride);
                else
                    sum = add_row(sum, line, taps, cells, weights + (lag * shape->count[ND_Y] + row) * taps * stride,
                                  stride);
            }
        if (has_cell) pass.result[y * shape->width + x] = sum;
    }
}

void nd_sum_taps(nd_device *device, int pass, int64_t step) {
    const nd_pass_shape *shape = &device->passes[pass].shape;
    nd_start_kernel(device, sum_taps, pieces_of(shape->width, ND_THREADS) * shape->height * ND_THREADS,
                    on_device(device, 0), step, device->passes[pass]);
}
