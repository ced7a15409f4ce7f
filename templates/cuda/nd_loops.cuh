/* How the threads of a kernel share its work. Each loop calls `body` for the neurons or synapses of this thread.
 *
 * No result depends on the order in which threads run. A value is written by one thread alone, in the CPU's order,
 * or else all threads add the same number to it.
 */
#ifndef ND_LOOPS_CUH
#define ND_LOOPS_CUH

#include "nd_launch.cuh"

/* The device gets its own copy of these. */
#include "../support/propagator.c"
#include "../support/random.c"

#pragma GCC visibility push(hidden)

#define ND_DEVICE static inline __device__

ND_DEVICE int64_t nd_thread() { return (int64_t)blockIdx.x * ND_THREADS + threadIdx.x; }
ND_DEVICE int64_t nd_all_threads() { return (int64_t)gridDim.x * ND_THREADS; }
#define ND_STRIDE(n, count) for (int64_t n = nd_thread(); n < (count); n += nd_all_threads())

ND_DEVICE const nd_device_part *nd_whole(const nd_part *self) { return (const nd_device_part *)self; }

/* The same as self->synapses, without a load. */
ND_DEVICE const nd_synapses *nd_synapses_of(const nd_part *self) { return &nd_whole(self)->synapses; }

/* Another thread may be raising the alarm for this very step, which does not change the answer. */
ND_DEVICE bool nd_is_halted(const nd_part *self, int64_t step) {
    return __ldcg(&nd_whole(self)->alarm->step) < (unsigned long long)step;
}

ND_DEVICE void nd_raise_alarm(const nd_part *self, int64_t step) {
    atomicMin(&nd_whole(self)->alarm->step, (unsigned long long)step);
}

ND_DEVICE void nd_watch(const nd_part *self, int64_t step, real value) {
    if (!isfinite(value)) nd_raise_alarm(self, step);
}

ND_DEVICE void nd_watch_for_nan(const nd_part *self, int64_t step, real value) {
    if (value != value) nd_raise_alarm(self, step);
}

ND_DEVICE void nd_raise_fault(const nd_part *self, int fault, double first, double second, int64_t step) {
    nd_alarm *alarm = nd_whole(self)->alarm;
    if (!atomicAdd(&alarm->faults, 1)) {
        alarm->block = self->block;
        alarm->fault = fault;
        alarm->shown[0] = first;
        alarm->shown[1] = second;
    }
    nd_raise_alarm(self, step);
}

/* ---- What generated code calls ---- */

struct nd_held {
    const nd_part *self;
    int64_t step;
};

ND_DEVICE bool nd_is_held(nd_held held, int32_t element) {
    const nd_part *self = held.self;
    return self->refractory_until[element] > held.step &&
           (self->neurons.layout.compartments == 1 ||
            nd_compartment_of(self->neurons.layout, element) == self->neurons.trigger);
}

/* Marks a neuron for which the event's condition holds. nd_collect_events decides whether it happens. */
ND_DEVICE void nd_cross(const nd_part *self, int event, int32_t neuron, int64_t step) {
    atomicOr((unsigned long long *)nd_bitmap_at(self->events[event].history, step + 1) + neuron / 64,
             1ull << neuron % 64);
}

ND_DEVICE void nd_end_period_at(const nd_part *self, int32_t neuron, int64_t until) {
    for (int32_t c = 0; c < self->neurons.layout.compartments; c++)
        self->refractory_until[nd_element(self->neurons.layout, neuron, c)] = until;
}

ND_DEVICE void nd_recover(const nd_part *self, int32_t neuron, int64_t step) {
    nd_end_period_at(self, neuron, step + 1);
}

/* Steps run in order, so only those threads that trip in the first such step get to their place. */
ND_DEVICE void nd_trip(const nd_part *self, int guard, int32_t element, int64_t step) {
    if (atomicMin((unsigned long long *)&self->tripped.step, (unsigned long long)step) >= (unsigned long long)step)
        atomicMin((unsigned long long *)&self->tripped.place,
                  (unsigned long long)nd_place_of_trip(self->neurons.layout, element, guard));
}

/* The uniform draw of a neuron, rounded as vec_uniform rounds it. */
ND_DEVICE real nd_real_uniform(uint64_t key, nd_counter counter) {
    if (sizeof(real) == sizeof(double)) return (real)nd_uniform(key, counter);
    return fminf(((float)(int32_t)(nd_philox(key, counter).word[0] >> 1) + 0.5f) * 0x1p-31f, 1 - 0x1p-24f);
}

/* ---- Loops over neurons ---- */

template <typename Body> ND_DEVICE void nd_each_element(const nd_part *self, int64_t step, Body body) {
    if (nd_is_halted(self, step)) return;
    const nd_layout layout = self->neurons.layout;
    ND_STRIDE(n, self->neurons.end) {
        const int32_t i = (int32_t)n, neuron = nd_neuron_of(layout, i);
        if (neuron < layout.neurons && !nd_is_padding(layout, i)) body(i, neuron);
    }
}

template <typename Body> ND_DEVICE void nd_each_cell(const nd_part *self, int64_t step, Body body) {
    if (nd_is_halted(self, step)) return;
    ND_STRIDE(neuron, self->neurons.last) body(nd_trigger_of(&self->neurons, (int32_t)neuron), (int32_t)neuron);
}

/* Each neuron, at the compartment in which the event's condition is tested. */
template <typename Body> ND_DEVICE void nd_each_tested(const nd_part *self, int64_t step, int event, Body body) {
    nd_each_cell(self, step, [&](int32_t, int32_t neuron) {
        body(nd_element_of_event(&self->events[event], &self->neurons, neuron), neuron);
    });
}

template <typename Body> ND_DEVICE void nd_each_fired(const nd_part *self, int64_t step, int event, Body body) {
    if (nd_is_halted(self, step)) return;
    const nd_events *events = &self->events[event];
    ND_STRIDE(n, events->fired_count)
    body(nd_element_of_event(events, &self->neurons, events->fired[n]), events->fired[n]);
}

template <typename Body> ND_DEVICE void nd_each_fired_element(const nd_part *self, int64_t step, int event, Body body) {
    nd_each_fired(self, step, event, [&](int32_t, int32_t neuron) {
        for (int32_t c = 0; c < self->neurons.layout.compartments; c++)
            body(nd_element(self->neurons.layout, neuron, c), neuron);
    });
}

template <typename Body> ND_DEVICE void nd_each_refractory(const nd_part *self, int64_t step, Body body) {
    nd_each_cell(self, step, [&](int32_t i, int32_t neuron) {
        if (self->refractory_until[i] > step + 1) body(i, neuron);
    });
}

/* ---- Loops over synapses ---- */

/* A warp for each row. */
template <typename Body> ND_DEVICE void nd_each_synapse(const nd_part *self, int64_t step, Body body) {
    if (nd_is_halted(self, step)) return;
    const nd_synapses *synapses = nd_synapses_of(self);
    const int32_t first_source = nd_first_source(synapses);
    ND_STRIDE(n, (int64_t)(nd_last_source(synapses) - first_source) * ND_WARP) {
        const nd_row row = nd_row_from(synapses, first_source + (int32_t)(n / ND_WARP));
        for (int64_t k = row.first + n % ND_WARP; k < row.last; k += ND_WARP) body(k, row.source);
    }
}

template <typename Body>
ND_DEVICE void nd_along_column(const nd_synapses *synapses, int32_t neuron, int first, int stride, Body body) {
    const int64_t end = nd_first_slot(synapses, neuron + 1);
    for (int64_t slot = nd_first_slot(synapses, neuron) + first; slot < end; slot += stride)
        body(nd_synapse_in(synapses, slot), nd_source_in(synapses, slot));
}

/* A thread for each target, which first calls `clear` for each of its elements. */
template <typename Clear, typename Body>
ND_DEVICE void nd_each_term(const nd_part *self, int64_t step, Clear clear, Body body) {
    nd_each_cell(self, step, [&](int32_t, int32_t neuron) {
        for (int32_t c = 0; c < self->neurons.layout.compartments; c++)
            clear(nd_element(self->neurons.layout, neuron, c));
        nd_along_column(nd_synapses_of(self), neuron, 0, 1, body);
    });
}

/* The incoming synapses of the neurons that have just had the event: a thread block for each neuron. */
template <typename Body> ND_DEVICE void nd_each_incoming(const nd_part *self, int64_t step, int event, Body body) {
    if (nd_is_halted(self, step)) return;
    const nd_events *events = &self->events[event];
    for (int64_t n = blockIdx.x; n < events->fired_count; n += gridDim.x)
        nd_along_column(nd_synapses_of(self), events->fired[n], (int)threadIdx.x, ND_THREADS, body);
}

/* The same with one thread for each neuron. */
template <typename Body>
ND_DEVICE void nd_each_incoming_in_order(const nd_part *self, int64_t step, int event, Body body) {
    nd_each_fired(self, step, event,
                  [&](int32_t, int32_t neuron) { nd_along_column(nd_synapses_of(self), neuron, 0, 1, body); });
}

ND_DEVICE nd_row nd_arriving_row(const nd_part *self, const nd_synapses *rows, int64_t n) {
    const nd_arrival arrival = nd_whole(self)->arrivals[n];
    return nd_segment_from(rows, arrival.source, arrival.segment);
}

template <typename Body> ND_DEVICE void nd_arrive(const nd_synapses *rows, nd_row row, int64_t slot, Body body) {
    const bool leads_on = nd_is_pathway(rows);
    body(leads_on ? nd_synapse_on(rows, slot) : slot, leads_on ? nd_source_on(rows, row, slot) : row.source);
}

/* The synapses at which an event arrives: a thread block for each row. */
template <typename Body> ND_DEVICE void nd_each_arrival(const nd_part *self, int64_t step, int route, Body body) {
    if (nd_is_halted(self, step)) return;
    const nd_synapses *rows = &nd_whole(self)->rows[route];
    for (int64_t n = blockIdx.x; n < *nd_whole(self)->arrival_count; n += gridDim.x) {
        const nd_row row = nd_arriving_row(self, rows, n);
        for (int64_t k = row.first + threadIdx.x; k < row.last; k += ND_THREADS) nd_arrive(rows, row, k, body);
    }
}

/* An arriving row is sorted by target. This finds its first synapse onto `neuron` or a later one. */
ND_DEVICE int64_t nd_first_onto(const nd_part *self, const nd_synapses *rows, nd_row row, int64_t neuron) {
    while (row.first < row.last) {
        const int64_t middle = (row.first + row.last) / 2;
        if (nd_neuron_of(self->neurons.layout, nd_target(rows, middle)) < neuron) row.first = middle + 1;
        else row.last = middle;
    }
    return row.first;
}

/* The same with one thread for each target. The threads of a thread block first cut the rows down to their
 * targets, a row each. Then each goes through the pieces in order, for the synapses onto its own neuron. */
template <typename Body>
ND_DEVICE void nd_each_arrival_in_order(const nd_part *self, int64_t step, int route, Body body) {
    __shared__ nd_row pieces[ND_THREADS];
    if (nd_is_halted(self, step)) return;
    const nd_synapses *rows = &nd_whole(self)->rows[route];
    const int64_t count = *nd_whole(self)->arrival_count;
    for (int64_t first_target = (int64_t)blockIdx.x * ND_THREADS; first_target < self->neurons.last;
         first_target += nd_all_threads())
        for (int64_t done = 0; done < count; done += ND_THREADS) {
            if (done + threadIdx.x < count) {
                nd_row row = nd_arriving_row(self, rows, done + threadIdx.x);
                row.first = nd_first_onto(self, rows, row, first_target);
                row.last = nd_first_onto(self, rows, row, first_target + ND_THREADS);
                pieces[threadIdx.x] = row;
            }
            __syncthreads();
            const int64_t neuron = first_target + threadIdx.x;
            for (int n = 0; n < ND_THREADS && done + n < count; n++)
                for (int64_t k = nd_first_onto(self, rows, pieces[n], neuron);
                     k < pieces[n].last && nd_neuron_of(self->neurons.layout, nd_target(rows, k)) == neuron; k++)
                    nd_arrive(rows, pieces[n], k, body);
            __syncthreads();
        }
}

/* ---- Compaction, in a kernel of one thread block ---- */

/* Makes a list in order. Each thread takes a stretch of the items: `count(item)` says how many entries one has, and
 * once the threads before are counted, `write(item, place)` writes them and returns the next place. */
template <typename Count, typename Write, typename Total>
ND_DEVICE void nd_compact(int64_t items, Total *total, Count count, Write write) {
    __shared__ int64_t counts[ND_THREADS];
    const int64_t stretch = (items + ND_THREADS - 1) / ND_THREADS, first = stretch * threadIdx.x;
    const int64_t end = first + stretch < items ? first + stretch : items;
    const bool is_last = threadIdx.x == ND_THREADS - 1;
    int64_t own = 0, place = 0;
    for (int64_t item = first; item < end; item++) own += count(item);
    counts[threadIdx.x] = own;
    __syncthreads();
    for (unsigned before = 0; (own || is_last) && before < threadIdx.x; before++) place += counts[before];
    if (is_last) *total = (Total)(place + own);
    for (int64_t item = first; own && item < end; item++) place = write(item, place);
}

template <typename Body> ND_DEVICE void nd_each_bit(uint64_t bits, int64_t word, Body body) {
    for (; bits; bits &= bits - 1) body((int32_t)(word * 64 + __ffsll((long long)bits) - 1));
}

typedef double nd_device_formula(const nd_part *self, nd_place at);

/* Stands for the formula of a population without a refractory period, and of a recorded value that has an array. */
ND_DEVICE double nd_no_formula(const nd_part *, nd_place) { return 0; }

template <nd_device_formula *period> ND_DEVICE bool nd_start_period(const nd_part *self, int32_t neuron, int64_t step) {
    nd_place at = {};
    at.neuron = neuron;
    at.element = nd_trigger_of(&self->neurons, neuron);
    at.step = step;
    if (step + 1 < self->refractory_until[at.element]) return false;
    const double length = period(self, at);
    const int64_t steps = nd_period_in_steps(length, self->dt);
    if (steps < 0) nd_raise_fault(self, ND_NONE, neuron, length, step);
    nd_end_period_at(self, neuron, step + 1 + (steps < 0 ? 0 : steps));
    return true;
}

/* Lists the neurons that crossed and are not refractory, and clears the next step's bitmap. */
template <int event, bool is_refractory = false, nd_device_formula *period = nd_no_formula>
static __global__ void nd_collect_events(const nd_part *self, int64_t step) {
    if (nd_is_halted(self, step)) return;
    const nd_bitmap_ring history = self->events[event].history;
    uint64_t *now = nd_bitmap_at(history, step + 1), *next = nd_bitmap_at(history, step + 2);
    const auto count = [&](int64_t word) {
        next[word] = 0;
        nd_each_bit(is_refractory ? now[word] : 0, word, [&](int32_t neuron) {
            if (!nd_start_period<period>(self, neuron, step)) now[word] &= ~(1ull << neuron % 64);
        });
        return __popcll(now[word]);
    };
    nd_compact(history.words, &self->events[event].fired_count, count, [&](int64_t word, int64_t place) {
        nd_each_bit(now[word], word, [&](int32_t neuron) { self->events[event].fired[place++] = neuron; });
        return place;
    });
}

/* The run ends with the step before this one, so that is the last whose kernels do anything. */
template <nd_device_formula *condition> static __global__ void nd_test_stop(const nd_part *self, int64_t step) {
    nd_place at = {};
    at.step = step;
    if (nd_thread() || nd_is_halted(self, step) || !condition(self, at)) return;
    nd_whole(self)->alarm->has_stopped = 1;
    nd_raise_alarm(self, step - 1);
}

template <nd_device_formula *condition> static void nd_stop_if(nd_device *device, int64_t step) {
    if (step > device->run_start) nd_start_kernel(device, nd_test_stop<condition>, 1, &device->parts[0].part, step);
}

/* ---- Recording ---- */

template <bool is_stored, nd_device_formula *formula>
static __global__ void nd_take_sample(const nd_part *self, int64_t step, nd_device_recorder recorder) {
    double *row = recorder.samples + (step / recorder.interval - recorder.first_sample) * recorder.columns;
    const auto value = [&](nd_place at, int64_t index) {
        at.array = recorder.array;
        return is_stored ? self->own[at.array][index] : formula(self, at);
    };
    if (recorder.chosen) {
        if (nd_is_halted(self, step)) return;
        ND_STRIDE(n, recorder.columns) {
            const nd_chosen_synapse chosen = recorder.chosen[n];
            row[chosen.column] = value(nd_place_of_synapse(self, chosen.synapse, chosen.source, step), chosen.synapse);
        }
    } else if (self->synapses) {
        nd_each_synapse(self, step, [&](int64_t k, int32_t source) {
            row[nd_host_position(self->synapses, k)] = value(nd_place_of_synapse(self, k, source, step), k);
        });
    } else if (!nd_is_halted(self, step)) {
        const nd_view view = recorder.view;
        ND_STRIDE(n, recorder.columns) {
            const nd_place at =
                nd_place_in_view(self->neurons.layout, view, n / view.sites, (int32_t)(n % view.sites), step);
            row[n] = value(at, at.element);
        }
    }
}

template <bool is_stored, nd_device_formula *formula = nd_no_formula>
static void nd_record(nd_device *device, int number, int64_t step) {
    const nd_device_recorder recorder = device->recorders[number];
    if (step % recorder.interval) return;
    nd_start_kernel(device, nd_take_sample<is_stored, formula>, recorder.columns, &device->parts[recorder.block].part,
                    step, recorder);
}

#pragma GCC visibility pop

#endif
