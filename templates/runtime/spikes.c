/* A spike's way: from the threshold, through the history, to the rows that it reaches after their delays. */
#include "nd_runtime.h"

enum { LONGEST_WINDOW = 64, LONGEST_BATCH = 500, BATCH_BITS = 1 << 26 };
static const double WINDOW_NANOSECONDS = 5e7; /* a run can stop only between windows */

/* With a shortest delay of d steps, workers need each other's spikes only once in d + 1 steps. On a GPU, the
 * window is the most steps that can pass before the host takes their spikes. */
static int64_t choose_window(const nd_sim *sim) {
    if (nd_has_device()) {
        double neurons = 0;
        for (int b = 0; b < nd_model.populations; b++) neurons += (double)sim->blocks[b].size;
        return (int64_t)fmax(1, fmin(LONGEST_BATCH, BATCH_BITS / neurons));
    }
    if (sim->threads * sim->ranks == 1) return 1;
    int64_t window = (int64_t)fmax(1, fmin(LONGEST_WINDOW, WINDOW_NANOSECONDS / sim->step_cost));
    for (int b = nd_model.populations; b < nd_model.blocks; b++)
        if (nd_model.block[b].projection->on_pre && sim->blocks[b].shortest_delay < window)
            window = sim->blocks[b].shortest_delay + 1;
    while (nd_model.stages && window & (window - 1)) window--; /* so that windows end where the sums ahead do */
    return window;
}

int64_t nd_longest_delay(const nd_sim *sim, int block) {
    int64_t longest = 0;
    for (int b = nd_model.populations; b < nd_model.blocks; b++) {
        const nd_projection *projection = nd_model.block[b].projection;
        if (projection->pre == block && projection->on_pre && sim->blocks[b].longest_delay > longest)
            longest = sim->blocks[b].longest_delay;
    }
    return longest;
}

int nd_allocate_history(nd_sim *sim) {
    sim->window = choose_window(sim);
    for (int b = 0; b < nd_model.populations; b++) {
        nd_block_state *state = &sim->blocks[b];
        if (!nd_model.block[b].population->fires) continue;
        /* One worker can be a window ahead of another that still reads. */
        for (state->history.slots = 1; state->history.slots <= nd_longest_delay(sim, b) + 2 * sim->window;)
            state->history.slots *= 2;
        state->history.words = (state->size + 511) / 512 * 8;
        const int64_t words = state->history.slots * state->history.words;
        if (nd_check_memory(sim, 8.0 * (double)words)) return 1;
        if (!(state->history.bits = nd_allocate(sim, NULL, words, sizeof(uint64_t)))) return 1;
    }
    return 0;
}

/* ---- Refractory periods: each held neuron waits in the wheel's slot for its last step ---- */

static void wait_in_wheel(nd_part *part, int32_t neuron, int64_t until) {
    int32_t *head = &part->state->wheel[until % ND_WHEEL];
    part->state->wheel_next[neuron - part->first] = *head;
    *head = neuron;
}

static void hold(nd_part *part, int32_t neuron, int32_t element, int64_t until) {
    if (nd_is_held(part->held, element)) return; /* it is still in the wheel, and will be moved on */
    part->held[element / ND_BLOCK] |= (uint64_t)1 << element % ND_BLOCK;
    wait_in_wheel(part, neuron, until);
}

void nd_begin_spike_step(nd_part *part, int64_t step) {
    nd_part_state *state = part->state;
    state->fired_count = 0;
    if (part->first == part->last) return;
    char *bitmap = (char *)nd_spikes_at(part->sim->blocks[part->block].history, step + 1);
    memset(bitmap + part->first / 8, 0, (size_t)(part->last - part->first + 7) / 8);
    if (!state->wheel) return;
    int32_t neuron = state->wheel[step % ND_WHEEL];
    state->wheel[step % ND_WHEEL] = ND_NONE;
    while (neuron != ND_NONE) {
        const int32_t next = state->wheel_next[neuron - part->first];
        const int32_t element = nd_element(part->layout, neuron, part->trigger);
        if (part->refractory_until[element] > step) wait_in_wheel(part, neuron, part->refractory_until[element]);
        else part->held[element / ND_BLOCK] &= ~((uint64_t)1 << element % ND_BLOCK);
        neuron = next;
    }
}

void nd_fail_for_period(nd_part *part, int32_t neuron, double period, int64_t step) {
    const nd_block *block = &nd_model.block[part->block];
    nd_fail(part->sim, part, ND_FAILED_RUN, block->line, "the refractory period of %s[%d] is %g%s at t = %.15g%s",
            block->name, neuron, period, nd_time_unit(), nd_time(part, step + 1), nd_time_unit());
}

static void start_refractory_period(nd_part *part, int32_t neuron, int32_t element, int64_t step) {
    nd_formula *formula = nd_model.block[part->block].population->refractory;
    const double period = formula(part, (nd_place){.neuron = neuron, .element = element, .step = step});
    int64_t steps = nd_period_in_steps(period, part->sim->parameters[nd_model.dt]);
    if (steps < 0) steps = 0, nd_fail_for_period(part, neuron, period, step);
    for (int32_t c = 0; c < part->layout.compartments; c++)
        part->refractory_until[nd_element(part->layout, neuron, c)] = step + 1 + steps;
    hold(part, neuron, element, step + 1 + steps);
}

void nd_fire(nd_part *part, int32_t block, uint64_t crossed, int64_t step) {
    uint8_t *bitmap = (uint8_t *)nd_spikes_at(part->sim->blocks[part->block].history, step + 1);
    for (; crossed; crossed &= crossed - 1) {
        const int32_t neuron = block + __builtin_ctzll(crossed);
        if (neuron >= part->last) return; /* padding */
        if (part->state->wheel) {
            const int32_t element = nd_element(part->layout, neuron, part->trigger);
            if (nd_is_held(part->held, element) && step + 1 < part->refractory_until[element]) continue;
            start_refractory_period(part, neuron, element, step);
        }
        bitmap[neuron / 8] |= (uint8_t)(1 << neuron % 8);
        part->fired[part->state->fired_count++] = neuron;
    }
}

typedef struct {
    real *place, value;
} Kept;

void nd_keep_held(nd_part *part, int variable) {
    nd_list *kept = &part->state->kept;
    if (!nd_reserve(part->sim, part, kept, kept->count + part->last - part->first, sizeof(Kept))) return;
    real *values = part->own[variable - nd_model.block[part->block].first_array];
    Kept *items = (Kept *)kept->items;
    int64_t count = kept->count;
    nd_bit_walk walk = nd_walk_bits(part->held, part->begin, part->end);
    for (int32_t element; nd_next_bit(&walk, &element);) items[count++] = (Kept){values + element, values[element]};
    kept->count = count;
}

void nd_put_back_held(nd_part *part) {
    const Kept *items = (Kept *)part->state->kept.items;
    for (int64_t k = 0; k < part->state->kept.count; k++) *items[k].place = items[k].value;
    part->state->kept.count = 0;
}

/* ---- Sources with given spike times ---- */

static int by_stamp_then_neuron(const void *left, const void *right) {
    const nd_spike *a = left, *b = right;
    return a->stamp != b->stamp ? (a->stamp > b->stamp) - (a->stamp < b->stamp)
                                : (a->neuron > b->neuron) - (a->neuron < b->neuron);
}

/* With no column of neurons, a spike's neuron is ND_NONE, which means all of them. */
static int sort_given_spikes(nd_sim *sim, int block, nd_list *list) {
    const int variable = nd_model.block[block].population->spike_table;
    const nd_table *times = &sim->tables[variable], *neurons = times + 1;
    if (!nd_reserve(sim, NULL, list, times->rows + 1, sizeof(nd_spike))) return 1;
    nd_spike *spikes = (nd_spike *)list->items;
    for (int64_t row = 0; row < times->rows; row++) {
        const double neuron = neurons->rows ? neurons->values[row] : ND_NONE;
        if (neurons->rows && !(neuron >= 0 && neuron < (double)sim->blocks[block].size && neuron == rint(neuron)))
            return nd_fail_in_table(sim, variable, row, "i is %.12g, which is no index of %s[0:%lld]", neuron,
                                    nd_model.block[block].name, (long long)sim->blocks[block].size);
        spikes[row] = (nd_spike){nd_nearest_step(sim, times->values[row]), (int32_t)neuron};
        if (spikes[row].stamp < 1)
            return nd_fail_in_table(sim, variable, row,
                                    "%s cannot spike at %g%s\n  hint: a spike is stamped with the end of its "
                                    "step, so the first can be at dt",
                                    nd_model.block[block].name, times->values[row], nd_time_unit());
    }
    qsort(spikes, (size_t)times->rows, sizeof *spikes, by_stamp_then_neuron);
    for (int64_t k = 1; k < times->rows; k++)
        if (!by_stamp_then_neuron(&spikes[k - 1], &spikes[k]))
            return nd_fail_in_table(sim, variable, -1,
                                    "%s[%d] has two spikes in the step that ends at %.15g%s\n  hint: a "
                                    "neuron spikes once in a step; use a smaller dt",
                                    nd_model.block[block].name, spikes[k].neuron < 0 ? 0 : spikes[k].neuron,
                                    nd_time_of(sim, spikes[k].stamp), nd_time_unit());
    list->count = times->rows;
    return 0;
}

int nd_load_given_spikes(nd_sim *sim, int block) {
    nd_begin_call(sim);
    nd_list all = {0};
    sort_given_spikes(sim, block, &all);
    for (int w = 0; !sim->failure.kind && w < sim->threads; w++) {
        nd_part *part = &sim->workers[w].parts[block];
        nd_list *own = &part->state->given_spikes;
        own->count = part->state->next_given = 0;
        for (const nd_spike *spike = (nd_spike *)all.items; spike < (nd_spike *)all.items + all.count; spike++)
            if ((spike->neuron == ND_NONE || (part->first <= spike->neuron && spike->neuron < part->last)) &&
                nd_reserve(sim, NULL, own, own->count + 1, sizeof *spike))
                ((nd_spike *)own->items)[own->count++] = *spike;
    }
    nd_release(&all);
    return nd_agree(sim);
}

void nd_emit_given(nd_part *part, int64_t step) {
    nd_part_state *state = part->state;
    const nd_spike *spikes = (nd_spike *)state->given_spikes.items;
    for (; state->next_given < state->given_spikes.count && spikes[state->next_given].stamp <= step + 1;
         state->next_given++) {
        const nd_spike spike = spikes[state->next_given];
        if (spike.stamp <= step) continue;
        if (spike.neuron != ND_NONE) nd_fire(part, spike.neuron, 1, step);
        for (int32_t block = part->first; spike.neuron == ND_NONE && block < part->last; block += ND_BLOCK)
            nd_fire(part, block, UINT64_MAX, step);
    }
}

/* ---- Delivery ---- */

static inline nd_bit_walk walk_sources(const nd_part *part, int64_t stamp) {
    const nd_block_state *source = &part->sim->blocks[nd_model.block[part->block].projection->pre];
    const int32_t first = part->synapses.first_source;
    return nd_walk_bits(nd_spikes_at(source->history, stamp), first,
                        stamp > 0 ? first + part->synapses.sources : first);
}

static inline void add_arrival(nd_part *part, nd_list *rows, nd_row row) {
    const int64_t room = rows->count + ND_LOOKAHEAD + 2;
    if (room <= rows->capacity || nd_reserve(part->sim, part, rows, room, sizeof row))
        ((nd_row *)rows->items)[rows->count++] = row;
}

static inline nd_list *due_at(const nd_part_state *state, int64_t stamp) {
    return state->calendar + (stamp & (state->calendar_days - 1));
}

/* Enters each segment of the spiking sources' rows in the calendar, so that each day lists the oldest spike first. */
static void launch(nd_part *part, int64_t stamp) {
    const nd_part_state *state = part->state;
    const nd_segment *segments = (nd_segment *)state->segments.items;
    nd_bit_walk walk = walk_sources(part, stamp);
    for (int32_t pre; nd_next_bit(&walk, &pre);) {
        const int32_t r = pre - part->synapses.first_source;
        int64_t first = part->synapses.row_start[r];
        if (!state->row_segment) {
            const int64_t last = part->synapses.row_start[r + 1];
            if (first < last) add_arrival(part, state->calendar, (nd_row){first, last, pre});
            continue;
        }
        for (const nd_segment *s = segments + state->row_segment[r]; s < segments + state->row_segment[r + 1]; s++) {
            nd_list *due = due_at(state, stamp + s->delay);
            add_arrival(part, due, (nd_row){first, first + s->count, pre});
            __builtin_prefetch((nd_row *)due->items + due->count + 3, 1); /* the day's next cache line */
            first += s->count;
        }
    }
}

const nd_row *nd_arrivals(nd_part *part, int64_t stamp) {
    static const nd_row nothing[ND_LOOKAHEAD + 1];
    nd_part_state *state = part->state;
    if (!part->synapses.count) return nothing;
    launch(part, stamp - state->shortest_delay);
    nd_list *due = due_at(state, stamp);
    nd_row *rows = (nd_row *)due->items;
    if (!due->count) return nothing;
    for (int64_t k = 0; k < due->count; k++) state->events += rows[k].last - rows[k].first;
    for (int64_t k = 0; k < due->count && k < ND_LOOKAHEAD; k++) {
        nd_prefetch_targets(&part->synapses, rows + k);
        for (int a = 0; a < nd_model.block[part->block].arrays; a++) nd_prefetch_values(part->own[a], rows + k);
    }
    memcpy(rows + due->count, nothing, sizeof nothing);
    due->count = 0;
    return rows;
}

/* ---- Starting again, at time 0 or from a checkpoint ---- */

void nd_forget_spikes(nd_sim *sim) {
    for (int b = 0; b < nd_model.blocks; b++) {
        const nd_block_state *block = &sim->blocks[b];
        if (block->history.bits)
            memset(block->history.bits, 0, (size_t)(block->history.slots * block->history.words) * sizeof(uint64_t));
        for (int w = 0; w < sim->threads; w++) {
            nd_part *part = &sim->workers[w].parts[b];
            part->state->next_given = part->state->fired_count = 0;
            for (int64_t day = 0; day < part->state->calendar_days; day++) part->state->calendar[day].count = 0;
            if (!part->state->wheel) continue;
            for (int slot = 0; slot < ND_WHEEL; slot++) part->state->wheel[slot] = ND_NONE;
            memset(part->refractory_until + part->begin, 0, (size_t)(part->end - part->begin) * sizeof(int64_t));
            memset(part->held + part->begin / ND_BLOCK, 0, (size_t)(part->end - part->begin) / 8);
        }
    }
}

int64_t nd_past_spikes(const nd_sim *sim, int block, int64_t stamp, int32_t *neurons) {
    int64_t count = 0;
    nd_bit_walk walk =
        nd_walk_bits(nd_spikes_at(sim->blocks[block].history, stamp), 0, (int32_t)sim->blocks[block].size);
    for (int32_t neuron; nd_next_bit(&walk, &neuron);) neurons[count++] = neuron;
    return count;
}

void nd_begin_restore(nd_sim *sim, int64_t step) {
    nd_will_read(sim, ND_NONE);
    nd_empty_device(sim);
    sim->step = step;
    nd_forget_spikes(sim);
}

void nd_restore_spikes(nd_sim *sim, int block, int64_t count, const int64_t *stamps, const int32_t *neurons) {
    for (int64_t k = 0; k < count; k++)
        nd_spikes_at(sim->blocks[block].history, stamps[k])[neurons[k] / 64] |= (uint64_t)1 << neurons[k] % 64;
}

int nd_end_restore(nd_sim *sim) {
    nd_begin_call(sim);
    for (int w = 0; w < sim->threads; w++)
        for (int b = 0; b < nd_model.blocks; b++) {
            nd_part *part = &sim->workers[w].parts[b];
            nd_part_state *state = part->state;
            for (int32_t neuron = part->first; state->wheel && neuron < part->last; neuron++) {
                const int32_t element = nd_element(part->layout, neuron, part->trigger);
                if (part->refractory_until[element] > sim->step)
                    hold(part, neuron, element, part->refractory_until[element]);
            }
            if (!state->row_segment || !nd_model.block[b].projection->on_pre) continue;
            /* Replaying the recent past, with nothing delivered, fills the calendar as it was. */
            const int64_t events = state->events, oldest = sim->step - state->longest_delay + 1;
            for (int64_t stamp = oldest + state->shortest_delay; stamp <= sim->step; stamp++)
                if (stamp > 0) nd_arrivals(part, stamp);
            state->events = events;
        }
    return nd_agree(sim);
}
