/* The jobs of a team that has a thread for each element, or for each cell. With point neurons, those are the same. */
#ifndef ND_NEURONS_CUH
#define ND_NEURONS_CUH

#include "nd_team.cuh"

#pragma GCC visibility push(hidden)

/* ---- What generated code calls ---- */

struct nd_held {
    nd_self *self;
    int64_t step;
};

ND_DEVICE bool nd_is_held(nd_held held, int32_t element) {
    nd_self *self = held.self;
    return self->refractory_until[element] > held.step &&
           (self->neurons.layout.compartments == 1 ||
            nd_compartment_of(self->neurons.layout, element) == self->neurons.trigger);
}

/* The event's condition holds. nd_settle decides whether it happens. */
ND_DEVICE void nd_cross(nd_self *self, int event, int32_t neuron) { nd_mark(self, event, neuron) = ND_CROSSED; }

ND_DEVICE void nd_end_period_at(nd_self *self, int32_t neuron, int64_t until) {
    for (int32_t c = 0; c < self->neurons.layout.compartments; c++)
        self->refractory_until[nd_element(self->neurons.layout, neuron, c)] = until;
}

ND_DEVICE void nd_recover(nd_self *self, int32_t neuron, int64_t step) { nd_end_period_at(self, neuron, step + 1); }

/* The uniform draw of a neuron, rounded as vec_uniform rounds it. */
ND_DEVICE real nd_real_uniform(uint64_t key, nd_counter counter) {
    if (sizeof(real) == sizeof(double)) return (real)nd_uniform(key, counter);
    return fminf(((float)(int32_t)(nd_philox(key, counter).word[0] >> 1) + 0.5f) * 0x1p-31f, 1 - 0x1p-24f);
}

/* ---- Loops. Each calls `body` with this thread's element and neuron, if it has any. ---- */

template <typename Body> ND_DEVICE void nd_each_element(nd_self *self, int64_t step, Body body) {
    const nd_layout layout = self->neurons.layout;
    const int32_t i = (int32_t)nd_thread(), neuron = nd_neuron_of(layout, i);
    if (neuron < layout.neurons && !nd_is_padding(layout, i) && nd_goes_on(self, step)) body(i, neuron);
}

template <typename Body> ND_DEVICE void nd_each_cell(nd_self *self, int64_t step, Body body) {
    const int32_t neuron = (int32_t)nd_thread();
    if (neuron < self->neurons.last && nd_goes_on(self, step)) body(nd_trigger_of(&self->neurons, neuron), neuron);
}

/* At the compartment in which the event's condition is tested. */
template <typename Body> ND_DEVICE void nd_each_tested(nd_self *self, int64_t step, int event, Body body) {
    nd_each_cell(self, step, [&](int32_t, int32_t neuron) {
        body(nd_element_of_event(&self->events[event], &self->neurons, neuron), neuron);
    });
}

template <typename Body> ND_DEVICE void nd_each_fired(nd_self *self, int64_t step, int event, Body body) {
    nd_each_cell(self, step, [&](int32_t, int32_t neuron) {
        if (nd_mark(self, event, neuron) == ND_FIRED)
            body(nd_element_of_event(&self->events[event], &self->neurons, neuron), neuron);
    });
}

template <typename Body> ND_DEVICE void nd_each_fired_element(nd_self *self, int64_t step, int event, Body body) {
    nd_each_fired(self, step, event, [&](int32_t, int32_t neuron) {
        for (int32_t c = 0; c < self->neurons.layout.compartments; c++)
            body(nd_element(self->neurons.layout, neuron, c), neuron);
    });
}

template <typename Body> ND_DEVICE void nd_each_refractory(nd_self *self, int64_t step, Body body) {
    nd_each_cell(self, step, [&](int32_t i, int32_t neuron) {
        if (self->refractory_until[i] > step + 1) body(i, neuron);
    });
}

/* ---- Inputs and delay lines. `array` counts a block's arrays from 0. ---- */

template <int array> ND_DEVICE void nd_load_input(nd_self *self, int64_t step) {
    nd_each_element(self, step, [&](int32_t i, int32_t neuron) {
        const nd_table *table = &self->tables[self->first_array + array];
        self->own[array][i] = (real)nd_input_row(table, step)[table->columns == 1 ? 0 : neuron];
    });
}

template <int array> ND_DEVICE void nd_remember_value(nd_self *self, int64_t step) {
    nd_each_element(self, step, [&](int32_t i, int32_t) {
        nd_row_at(&self->delay_lines[self->first_array + array], step)[i] = self->own[array][i];
    });
}

/* ---- Events ---- */

ND_DEVICE int64_t nd_word_of(nd_self *self, int64_t step, int event, int32_t neuron) {
    return (event * self->bitmaps + step - nd_here.calendar.first_step) * self->words + neuron / ND_WARP;
}

ND_DEVICE void nd_emit_given_spikes(nd_self *self, int64_t step) {
    nd_each_cell(self, step, [&](int32_t, int32_t neuron) {
        if (self->given[nd_word_of(self, step, ND_SPIKE, neuron)] >> nd_lane() & 1) nd_cross(self, ND_SPIKE, neuron);
    });
}

template <nd_device_formula *period> ND_DEVICE bool nd_start_period(nd_self *self, int32_t neuron, int64_t step) {
    nd_place at = {};
    at.neuron = neuron;
    at.element = nd_trigger_of(&self->neurons, neuron);
    at.step = step;
    if (step + 1 < self->refractory_until[at.element]) return false;
    const double length = period(self, at);
    const int64_t steps = nd_period_in_steps(length, self->dt);
    if (steps < 0) nd_raise_fault(self, ND_WRONG_PERIOD, neuron, length, step);
    nd_end_period_at(self, neuron, step + 1 + (steps < 0 ? 0 : steps));
    return true;
}

/* A warp takes room for all its events with one atomic addition. */
ND_DEVICE void nd_log_events(const nd_event_log *log, uint32_t votes, int32_t neuron, int64_t step) {
    unsigned long long first = nd_lane() ? 0 : atomicAdd(log->count, (unsigned long long)__popc(votes));
    first = __shfl_sync(ND_WHOLE_WARP, first, 0);
    const int before = __popc(votes & ((1u << nd_lane()) - 1));
    if (votes >> nd_lane() & 1) log->events[(first + before) & (log->capacity - 1)] = {neuron, (uint32_t)(step + 1)};
}

/* The event happens to the neurons that crossed, if `may_fire` agrees. A warp's vote is one word of the bitmap that
 * the host will fetch. */
template <typename Test> ND_DEVICE void nd_vote(nd_self *self, int64_t step, int event, Test may_fire) {
    const int32_t own = (int32_t)nd_thread();
    if (own - nd_lane() >= self->neurons.last) return;
    bool fires = false;
    nd_each_cell(self, step, [&](int32_t, int32_t neuron) {
        const uint8_t mark = nd_mark(self, event, neuron);
        fires = mark == ND_CROSSED && may_fire(neuron);
        if (mark) nd_mark(self, event, neuron) = fires ? ND_FIRED : 0;
    });
    const uint32_t votes = __ballot_sync(ND_WHOLE_WARP, fires);
    if (!nd_lane()) self->votes[nd_word_of(self, step, event, own)] = votes;
    if (votes && self->logs[event].events) nd_log_events(&self->logs[event], votes, own, step);
}

ND_DEVICE void nd_settle(nd_self *self, int64_t step, int event) {
    nd_vote(self, step, event, [](int32_t) { return true; });
}

template <nd_device_formula *period> ND_DEVICE void nd_settle_refractory(nd_self *self, int64_t step) {
    nd_vote(self, step, ND_SPIKE, [&](int32_t neuron) { return nd_start_period<period>(self, neuron, step); });
}

/* ---- Held states: handlers write them freely, and their values are then put back ---- */

template <int array, int number, bool back> ND_DEVICE void nd_move_held(nd_self *self, int64_t step) {
    nd_each_cell(self, step, [&](int32_t i, int32_t neuron) {
        if (!nd_is_held(nd_held{self, step}, i)) return;
        real &kept = self->kept[(int64_t)number * self->neurons.last + neuron];
        if (back) self->own[array][i] = kept;
        else kept = self->own[array][i];
    });
}

template <int array, int number> ND_DEVICE void nd_keep_held_state(nd_self *self, int64_t step) {
    nd_move_held<array, number, false>(self, step);
}

template <int array, int number> ND_DEVICE void nd_put_back_held_state(nd_self *self, int64_t step) {
    nd_move_held<array, number, true>(self, step);
}

/* ---- Recording. `nth` counts a block's recorders from 0. ---- */

/* The value of a variable that has an array, and needs no formula. */
template <int array> ND_DEVICE double nd_stored(nd_self *self, nd_place at) { return self->own[array][at.element]; }

/* NULL in a step without a sample. */
ND_DEVICE double *nd_sample_row(const nd_device_recorder *recorder, int64_t step) {
    const int64_t interval = recorder->interval, since = step - nd_here.calendar.first_step;
    if (interval == 1) return recorder->samples + since * recorder->columns;
    return step % interval ? NULL : recorder->samples + since / interval * recorder->columns;
}

template <nd_device_formula *formula> ND_DEVICE void nd_record(nd_self *self, int64_t step, int nth, int array) {
    nd_each_element(self, step, [&](int32_t i, int32_t neuron) {
        const nd_device_recorder *recorder = &self->recorders[nth];
        int32_t column = recorder->first_column[i];
        double *row = column == ND_NONE ? NULL : nd_sample_row(recorder, step);
        if (!row) return;
        const double value = formula(self, nd_place{0, neuron, i, 0, 0, 0, step, {0, 0, 0}, array});
        for (; column != ND_NONE; column = recorder->next_column[column]) row[column] = value;
    });
}

/* The host leaves out the neurons that are not recorded, and sorts the rest. */
template <int array> ND_DEVICE void nd_record_at_event(nd_self *self, int64_t step, int nth, int event) {
    nd_each_fired(self, step, event, [&](int32_t, int32_t neuron) {
        const nd_device_recorder *recorder = &self->recorders[nth];
        const real value = self->own[array][nd_element(self->neurons.layout, neuron, recorder->site)];
        recorder->at_events[atomicAdd(recorder->taken, 1)] = {step + 1, neuron, value};
    });
}

#pragma GCC visibility pop

#endif
