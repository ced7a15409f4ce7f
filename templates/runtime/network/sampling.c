/* The present values of a variable, in the order that the host sees. */
#include "nd_network.h"

static inline int64_t stored_at(const nd_part *part, int variable, nd_place at) {
    return nd_place_for(part->synapses, nd_owner_of(variable), at.synapse, at.pre);
}

static inline double value_at(nd_part *part, int variable, nd_place at, bool raw) {
    const nd_variable *described = &nd_model.variable[variable];
    switch (described->kind) {
    case ND_PRE: return at.pre;
    case ND_POST: return at.neuron;
    case ND_SITE: return nd_compartment_of(part->neurons.layout, at.element);
    case ND_LAST_EVENT: return (double)part->synapses->last_event[nd_owner_of(variable)][stored_at(part, variable, at)];
    case ND_REFRACTORY_UNTIL: return (double)part->refractory_until[at.element];
    default:
        at.array = variable - nd_model.block[part->block].first_array;
        if (described->evaluate && !raw) return described->evaluate(part, at);
        return part->own[at.array][part->synapses ? stored_at(part, variable, at) : at.element];
    }
}

/* Some synapses of one row, which have this delay. */
static inline void sample_segment(nd_part *part, int variable, nd_range wanted, int64_t step, bool raw, nd_row segment,
                                  int64_t delay, double *samples) {
    const bool is_delay = nd_model.variable[variable].kind == ND_DELAY;
    const double time = nd_time(part, delay);
    ND_EACH_SYNAPSE (k, segment) {
        const int64_t column = nd_host_position(part->synapses, k) - wanted.first;
        if (column < 0 || column >= wanted.count) continue;
        samples[column] =
            is_delay ? time : value_at(part, variable, nd_place_of_synapse(part, k, segment.source, step), raw);
    }
}

/* A row's positions follow one another, though not in the row's order. */
static void sample_synapses(nd_part *part, int variable, nd_range wanted, int64_t step, bool raw, double *samples) {
    const nd_synapses *synapses = part->synapses;
    ND_EACH_ROW (row, synapses) {
        const int64_t n = row.last - row.first, one = n ? nd_host_position(synapses, row.first) : 0;
        if (!n || one + n <= wanted.first) continue;
        if (one - n >= wanted.first + wanted.count) return;
        if (nd_model.variable[variable].kind != ND_DELAY || !nd_has_several_delays(synapses)) {
            sample_segment(part, variable, wanted, step, raw, row, synapses->shortest_delay, samples);
            continue;
        }
        for (nd_segment_walk segment = nd_walk_segments(synapses, row.number); nd_next_segment(&segment);)
            sample_segment(part, variable, wanted, step, raw, segment.row, segment.delay, samples);
    }
}

/* Point neurons, which are most of what is recorded, take the two short ways. */
static inline void sample_neurons(nd_part *part, int variable, nd_view view, int64_t step, bool raw, double *row) {
    const int64_t first = view.listed ? 0 : nd_range_below(view.neurons, part->neurons.first),
                  end = view.listed ? view.neurons.count : nd_range_below(view.neurons, part->neurons.last);
    const nd_variable *described = &nd_model.variable[variable];
    const bool is_flat = part->neurons.layout.group == part->neurons.layout.span && view.sites == 1 && !view.listed;
    if (is_flat && described->flags & ND_STORED) {
        const real *values = nd_array_of(part, variable) + view.neurons.first;
        if (view.neurons.stride == 1)
            for (int64_t k = first; k < end; k++) row[k] = values[k];
        else
            for (int64_t k = first; k < end; k++) row[k] = values[k * view.neurons.stride];
        return;
    }
    if (is_flat && described->evaluate) {
        const int array = variable - nd_model.block[part->block].first_array;
        for (int64_t k = first; k < end; k++) {
            const int32_t i = (int32_t)(view.neurons.first + k * view.neurons.stride);
            row[k] = described->evaluate(part, (nd_place){.neuron = i, .element = i, .step = step, .array = array});
        }
        return;
    }
    for (int64_t k = first; k < end; k++) {
        const int64_t neuron = nd_member_of_view(view, k);
        for (int32_t s = 0; s < view.sites && part->neurons.first <= neuron && neuron < part->neurons.last; s++)
            row[k * view.sites + s] =
                value_at(part, variable, nd_place_in_view(part->neurons.layout, view, k, s, step), raw);
    }
}

void nd_sample_chosen(nd_part *part, int variable, const nd_list *chosen, int64_t step, double *row) {
    const nd_chosen_synapse *items = chosen->items;
    for (int64_t n = 0; n < chosen->count; n++)
        row[items[n].column] =
            value_at(part, variable, nd_place_of_synapse(part, items[n].synapse, items[n].source, step), false);
}

void nd_sample(nd_part *part, int variable, const nd_view *view, int64_t step, bool raw, double *row) {
    if (!part->synapses) sample_neurons(part, variable, *view, step, raw, row);
    else sample_synapses(part, variable, view->neurons, step, raw, row);
}
