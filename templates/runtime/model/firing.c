/* From a condition that holds, or a given time, to an event. Only the spike has a refractory period. */
#include "nd_model.h"

void nd_fail_for_period(const nd_part *part, int32_t neuron, double period, int64_t step) {
    const nd_block *block = &nd_model.block[part->block];
    if (isnan(period)) period = NAN; /* without a sign */
    const nd_failure_order order = nd_during_step(step, part->block, INT32_MAX /* after its faults */, neuron);
    nd_fail_in_order(part->failure, order, ND_FAILED_RUN, block->line,
                     "the refractory period of %s[%d] is %g%s at t = %.15g%s", block->name, neuron, period,
                     nd_time_unit(), nd_time(part, step + 1), nd_time_unit());
}

void nd_fire(nd_part *self, int event, int32_t first, uint64_t crossed, int64_t step) {
    nd_population_part *population = (nd_population_part *)self;
    const nd_population *described = nd_model.block[self->block].population;
    nd_formula *period_of = event == ND_SPIKE && described->fires ? described->refractory : NULL;
    for (; crossed; crossed &= crossed - 1) {
        const int32_t neuron = first + __builtin_ctzll(crossed);
        if (neuron >= self->neurons.last) return; /* padding */
        if (period_of) {
            const int32_t element = nd_trigger_of(&self->neurons, neuron);
            if (nd_is_held(self->held, element) && step + 1 < self->refractory_until[element]) continue;
            const double period = period_of(self, (nd_place){.neuron = neuron, .element = element, .step = step});
            const int64_t steps = nd_period_in_steps(period, self->dt);
            if (steps < 0) nd_fail_for_period(self, neuron, period, step);
            nd_start_refractory_period(&population->refractory, neuron, step + 1 + (steps < 0 ? 0 : steps));
        }
        self->events[event].fired[self->events[event].fired_count++] = neuron;
    }
}

void nd_fire_given_spikes(nd_population_part *population, int64_t step) {
    nd_part *part = &population->part;
    nd_given_spikes *given = &population->given;
    const nd_spike *spikes = given->spikes.items;
    for (; given->next < given->spikes.count && spikes[given->next].stamp <= step + 1; given->next++) {
        const nd_spike spike = spikes[given->next];
        if (spike.stamp <= step) continue; /* the run started after it */
        const int32_t fired_before = part->events[ND_SPIKE].fired_count;
        if (spike.neuron != ND_NONE) nd_fire(part, ND_SPIKE, spike.neuron, 1, step);
        else
            for (int32_t first = part->neurons.first; first < part->neurons.last; first += 64)
                nd_fire(part, ND_SPIKE, first, UINT64_MAX, step);
        const int32_t asked = spike.neuron != ND_NONE ? 1 : part->neurons.last - part->neurons.first;
        given->suppressed += asked - (part->events[ND_SPIKE].fired_count - fired_before);
    }
}

void nd_fire_poisson_spikes(nd_population_part *population, int64_t step) {
    for (int32_t neuron; (neuron = nd_take_poisson_spike(&population->poisson, step)) != ND_NONE;)
        nd_fire(&population->part, ND_SPIKE, neuron, 1, step);
}
