/* Builds a worker's synapses in rows by source: count the pairs, draw them again to fill the rows, give each
 * synapse its values, and sort each row by delay. No list of edges is ever held. */
#include "nd_runtime.h"

static const int64_t LONGEST_DELAY = INT32_MAX;

static bool needs_columns(const nd_projection *projection) {
    return projection->on_post || (projection->sums && nd_has_device());
}

double nd_bytes_per_synapse(int b) {
    const nd_projection *projection = nd_model.block[b].projection;
    return sizeof(uint16_t) + (double)nd_model.block[b].arrays * sizeof(real) +
           (projection->draws ? sizeof(uint32_t) : 0) + (projection->catch_up ? sizeof(int64_t) : 0) +
           (needs_columns(projection) ? sizeof(int64_t) + sizeof(int32_t) : 0);
}

void nd_disconnect(nd_part *part) {
    const nd_synapses *s = &part->synapses;
    nd_part_state *state = part->state;
    void *owned[] = {s->row_start,     s->targets,         s->copy,
                     s->last_event,    s->column_start,    s->column_synapse,
                     s->column_source, state->row_segment, state->position};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) nd_free(owned[k]);
    for (int k = 0; part->own && k < nd_model.block[part->block].arrays; k++)
        nd_free(part->own[k]), part->own[k] = NULL;
    nd_release(&state->segments);
    for (int64_t day = 0; day < state->calendar_days; day++) nd_release(&state->calendar[day]);
    nd_free(state->calendar);
    part->synapses = (nd_synapses){0};
    *state = (nd_part_state){0};
}

static inline void set_target(nd_synapses *synapses, int64_t k, int32_t element) {
    if (synapses->wide) ((int32_t *)synapses->targets)[k] = element - synapses->base;
    else ((uint16_t *)synapses->targets)[k] = (uint16_t)(element - synapses->base);
}

/* ---- Sorting within a row ---- */

typedef struct {
    nd_part *part;
    int64_t *edges; /* each synapse's row in the edge table */
    nd_list keys, order, spare;
} Builder;

/* order[] = the indices 0 .. n - 1, stably sorted by their keys, a byte at a time. */
static bool sort_keys(Builder *builder, int64_t n) {
    nd_part *part = builder->part;
    if (!nd_reserve(part->sim, part, &builder->order, n, sizeof(int64_t)) ||
        !nd_reserve(part->sim, part, &builder->spare, n, sizeof(int64_t)))
        return false;
    const uint32_t *keys = (uint32_t *)builder->keys.items;
    int64_t *order = (int64_t *)builder->order.items, *spare = (int64_t *)builder->spare.items;
    uint32_t differing = 0;
    for (int64_t k = 0; k < n; k++) order[k] = k, differing |= keys[k] ^ keys[0];
    for (int shift = 0; shift < 32 && differing >> shift; shift += 8) {
        int64_t start[257] = {0};
        for (int64_t k = 0; k < n; k++) start[(keys[k] >> shift & 255) + 1]++;
        for (int digit = 0; digit < 256; digit++) start[digit + 1] += start[digit];
        for (int64_t k = 0; k < n; k++) spare[start[keys[order[k]] >> shift & 255]++] = order[k];
        memcpy(order, spare, (size_t)n * sizeof *order);
    }
    return true;
}

static bool keys_are_sorted(const Builder *builder, int64_t n) {
    const uint32_t *keys = (uint32_t *)builder->keys.items;
    for (int64_t k = 1; k < n; k++)
        if (keys[k] < keys[k - 1]) return false;
    return true;
}

ND_INLINE void permute(const Builder *builder, void *array, int64_t first, int64_t n, size_t size) {
    if (!array) return;
    char *row = (char *)array + (size_t)first * size, *spare = builder->spare.items;
    const int64_t *order = (int64_t *)builder->order.items;
    for (int64_t k = 0; k < n; k++) memcpy(spare + (size_t)k * size, row + (size_t)order[k] * size, size);
    memcpy(row, spare, (size_t)n * size);
}

static bool sort_row(Builder *builder, int64_t first, int64_t n) {
    if (keys_are_sorted(builder, n)) return true;
    if (!sort_keys(builder, n)) return false;
    nd_part *part = builder->part;
    if (part->synapses.wide) permute(builder, part->synapses.targets, first, n, sizeof(int32_t));
    else permute(builder, part->synapses.targets, first, n, sizeof(uint16_t));
    permute(builder, part->synapses.copy, first, n, sizeof(uint32_t));
    permute(builder, builder->edges, first, n, sizeof(int64_t));
    permute(builder, builder->keys.items, 0, n, sizeof(uint32_t));
    for (int k = 0; k < nd_model.block[part->block].arrays; k++) permute(builder, part->own[k], first, n, sizeof(real));
    return true;
}

static bool key_by_neuron(Builder *builder, int64_t first, int64_t n) {
    nd_part *part = builder->part;
    if (!nd_reserve(part->sim, part, &builder->keys, n, sizeof(uint32_t))) return false;
    for (int64_t k = 0; k < n; k++)
        ((uint32_t *)builder->keys.items)[k] =
            (uint32_t)nd_neuron_of(part->layout, nd_target(&part->synapses, first + k));
    return true;
}

static void release_scratch(Builder *builder) {
    nd_free(builder->edges);
    nd_release(&builder->keys);
    nd_release(&builder->order);
    nd_release(&builder->spare);
}

/* ---- Building ---- */

/* Pairs come by target, so each lands in a row that is far from the last. They are taken in batches, which lets
 * their cache misses overlap, and keeps the time per synapse level when a network outgrows the cache. */
enum { BATCH = 128 };

typedef struct {
    int32_t row, post;
    int64_t edge;
} Pair;

typedef struct {
    Builder *builder;
    bool stores; /* or else it counts */
    int count;
    Pair pairs[BATCH];
} Batch;

/* While storing, row_start[r + 1] serves as the cursor of row r, and so ends up as the start of the next. */
static void take_batch(Batch *batch) {
    nd_part *part = batch->builder->part;
    nd_synapses *synapses = &part->synapses;
    int64_t *tally = synapses->row_start + (batch->stores ? 1 : 2), *edges = batch->builder->edges, slots[BATCH];
    for (int n = 0; n < batch->count; n++) slots[n] = tally[batch->pairs[n].row]++;
    for (int n = 0; batch->stores && n < batch->count; n++)
        __builtin_prefetch((char *)synapses->targets + (slots[n] << (1 + synapses->wide)), 1);
    for (int n = 0; batch->stores && n < batch->count; n++) {
        set_target(synapses, slots[n], nd_element(part->layout, batch->pairs[n].post, 0));
        if (edges) edges[slots[n]] = batch->pairs[n].edge;
    }
    batch->count = 0;
}

static void add_to_batch(void *context, int32_t pre, int32_t post, int64_t edge) {
    Batch *batch = context;
    const nd_synapses *synapses = &batch->builder->part->synapses;
    const int32_t row = pre - synapses->first_source;
    __builtin_prefetch(synapses->row_start + row + 1, 1);
    batch->pairs[batch->count] = (Pair){row, post, edge};
    if (++batch->count == BATCH) take_batch(batch);
}

static bool take_pairs(Builder *builder, bool stores) {
    Batch batch = {.builder = builder, .stores = stores};
    if (!nd_visit_pairs(builder->part, add_to_batch, &batch)) return false;
    take_batch(&batch);
    return true;
}

static bool fill_rows(Builder *builder) {
    nd_part *part = builder->part;
    nd_sim *sim = part->sim;
    nd_synapses *synapses = &part->synapses;
    const nd_block *block = &nd_model.block[part->block];
    const nd_range sources = sim->blocks[part->block].sources;
    *synapses = (nd_synapses){.first_source = (int32_t)sources.first,
                              .sources = nd_range_end(sources) - (int32_t)sources.first,
                              .base = part->begin,
                              .wide = part->end - part->begin > UINT16_MAX + 1};
    if (!(synapses->row_start = nd_allocate(sim, part, synapses->sources + 2, sizeof(int64_t)))) return false;
    if (!take_pairs(builder, false)) return false;
    for (int32_t r = 0; r < synapses->sources; r++) synapses->row_start[r + 2] += synapses->row_start[r + 1];
    const int64_t count = synapses->row_start[synapses->sources + 1];

    bool ok = (synapses->targets = nd_allocate(sim, part, count, synapses->wide ? sizeof(int32_t) : sizeof(uint16_t)));
    for (int k = 0; k < block->arrays; k++) ok = ok && (part->own[k] = nd_allocate(sim, part, count, sizeof(real)));
    if (block->projection->draws) ok = ok && (synapses->copy = nd_allocate(sim, part, count, sizeof(uint32_t)));
    if (block->projection->catch_up) ok = ok && (synapses->last_event = nd_allocate(sim, part, count, sizeof(int64_t)));
    if (block->projection->rule == ND_EDGES)
        ok = ok && (builder->edges = nd_allocate(sim, part, count, sizeof(int64_t)));
    if (!ok || !take_pairs(builder, true)) return false;
    synapses->count = count;
    return true;
}

static bool delay_in_steps(nd_part *part, double delay, uint32_t *steps) {
    const int64_t nearest = nd_nearest_step(part->sim, delay);
    *steps = (uint32_t)nearest;
    if (nearest >= 0 && nearest <= LONGEST_DELAY) return true;
    const nd_block *block = &nd_model.block[part->block];
    return !nd_fail(part->sim, part, ND_WRONG_MODEL, block->line, "a delay of %s is %g%s, which is %s", block->name,
                    delay, nd_time_unit(),
                    delay < 0 ? "negative\n  hint: bound the draw, as in normal(1 ms, 1 ms, low = 0 ms)"
                              : "out of range");
}

/* Gives a row's synapses their values, and leaves their delays in the keys. */
static bool initialise_row(Builder *builder, int32_t pre, int64_t first, int64_t n, bool own_delays) {
    nd_part *part = builder->part;
    const nd_block *block = &nd_model.block[part->block];
    const nd_table *given_delays = &part->sim->tables[block->projection->edge_table + 2];
    uint32_t *keys = (uint32_t *)builder->keys.items;
    nd_place at = {.pre = pre, .neuron = -1};
    for (int64_t k = 0; k < n; k++) {
        at.copy = (int32_t)keys[k] == at.neuron ? at.copy + 1 : 0;
        at.neuron = (int32_t)keys[k];
        at.synapse = first + k;
        at.element = nd_target(&part->synapses, at.synapse);
        at.edge = builder->edges ? builder->edges[at.synapse] : 0;
        if (part->synapses.copy) part->synapses.copy[at.synapse] = at.copy;
        if (block->projection->site) {
            const double site = block->projection->site(part, at);
            if (nd_check_compartment(part->sim, part, block->projection->post, block->line, site)) return false;
            set_target(&part->synapses, at.synapse,
                       at.element = nd_element(part->layout, at.neuron, (int32_t)rint(site)));
        }
        const double delay = block->initialise ? block->initialise(part, at) : 0;
        if (own_delays && !delay_in_steps(part, given_delays->given ? given_delays->values[at.edge] : delay, &keys[k]))
            return false;
    }
    return true;
}

static bool add_segments(Builder *builder, int64_t n) {
    nd_part *part = builder->part;
    nd_part_state *state = part->state;
    const uint32_t *delays = (uint32_t *)builder->keys.items;
    for (int64_t k = 0, next; k < n; k = next) {
        for (next = k + 1; next < n && next - k < UINT32_MAX && delays[next] == delays[k];) next++;
        if (!nd_reserve(part->sim, part, &state->segments, state->segments.count + 1, sizeof(nd_segment))) return false;
        ((nd_segment *)state->segments.items)[state->segments.count++] = (nd_segment){delays[k], (uint32_t)(next - k)};
        if (delays[k] < state->shortest_delay) state->shortest_delay = delays[k];
        if (delays[k] > state->longest_delay) state->longest_delay = delays[k];
    }
    return true;
}

static bool finish_rows(Builder *builder) {
    nd_part *part = builder->part;
    nd_part_state *state = part->state;
    const nd_synapses *synapses = &part->synapses;
    const nd_projection *projection = nd_model.block[part->block].projection;
    const bool own_delays = projection->delay == ND_NONE || part->sim->tables[projection->edge_table + 2].given;
    if (own_delays) {
        state->shortest_delay = LONGEST_DELAY;
        if (!(state->row_segment = nd_allocate(part->sim, part, synapses->sources + 1, sizeof(int64_t)))) return false;
    } else {
        uint32_t delay;
        if (!delay_in_steps(part, part->sim->parameters[projection->delay], &delay)) return false;
        state->shortest_delay = state->longest_delay = delay;
    }
    for (int32_t r = 0; r < synapses->sources; r++) {
        const int64_t first = synapses->row_start[r], n = synapses->row_start[r + 1] - first;
        if (!key_by_neuron(builder, first, n) || !sort_row(builder, first, n) ||
            !initialise_row(builder, synapses->first_source + r, first, n, own_delays))
            return false;
        if (!own_delays) continue;
        if (!sort_row(builder, first, n) || !add_segments(builder, n)) return false;
        state->row_segment[r + 1] = state->segments.count;
    }
    if (state->shortest_delay >= state->longest_delay) {
        nd_free(state->row_segment);
        state->row_segment = NULL;
        nd_release(&state->segments);
    }
    return true;
}

static bool index_columns(nd_part *part) {
    nd_synapses *s = &part->synapses;
    const int32_t neurons = part->last - part->first;
    s->column_start = nd_allocate(part->sim, part, neurons + 2, sizeof(int64_t));
    s->column_synapse = nd_allocate(part->sim, part, s->count + ND_LOOKAHEAD, sizeof(int64_t));
    s->column_source = nd_allocate(part->sim, part, s->count, sizeof(int32_t));
    if (!s->column_start || !s->column_synapse || !s->column_source) return false;
    for (int64_t k = 0; k < s->count; k++)
        s->column_start[nd_neuron_of(part->layout, nd_target(s, k)) - part->first + 2]++;
    for (int32_t n = 0; n < neurons; n++) s->column_start[n + 2] += s->column_start[n + 1];
    for (int32_t r = 0; r < s->sources; r++)
        for (int64_t k = s->row_start[r]; k < s->row_start[r + 1]; k++) {
            const int64_t slot = s->column_start[nd_neuron_of(part->layout, nd_target(s, k)) - part->first + 1]++;
            s->column_synapse[slot] = k;
            s->column_source[slot] = s->first_source + r;
        }
    return true;
}

static bool make_calendar(nd_part *part) {
    nd_part_state *state = part->state;
    int64_t days = 1;
    while (days <= state->longest_delay - state->shortest_delay) days *= 2;
    state->calendar = nd_allocate(part->sim, part, days, sizeof *state->calendar);
    state->calendar_days = state->calendar ? days : 0;
    return state->calendar;
}

bool nd_connect(nd_part *part) {
    int64_t *position = part->state->position; /* drawing again gives the same synapses in the same order */
    part->state->position = NULL;
    nd_disconnect(part);
    part->state->position = position;
    if (part->first == part->last) return true;
    Builder builder = {.part = part};
    const bool built = fill_rows(&builder) && finish_rows(&builder) && make_calendar(part);
    release_scratch(&builder);
    return built && (!needs_columns(nd_model.block[part->block].projection) || index_columns(part));
}

/* ---- The order that the host sees: by source, then target ---- */

static bool place_rows(nd_part *part, int64_t *next_position) {
    const nd_synapses *synapses = &part->synapses;
    Builder builder = {.part = part};
    bool ok = (part->state->position = nd_allocate(part->sim, part, synapses->count, sizeof(int64_t)));
    for (int32_t r = 0; ok && r < synapses->sources; r++) {
        const int64_t first = synapses->row_start[r], n = synapses->row_start[r + 1] - first;
        if (!(ok = key_by_neuron(&builder, first, n))) break;
        const bool sorted = keys_are_sorted(&builder, n);
        ok = sorted || sort_keys(&builder, n);
        for (int64_t k = 0; ok && k < n; k++)
            part->state->position[first + (sorted ? k : ((int64_t *)builder.order.items)[k])] = next_position[r]++;
    }
    release_scratch(&builder);
    return ok;
}

int nd_order_synapses(nd_sim *sim, int block) {
    if (sim->blocks[block].ordered) return 0;
    const nd_range sources = sim->blocks[block].sources;
    const int64_t rows = nd_range_end(sources) - sources.first;
    int64_t *total = nd_allocate(sim, NULL, rows, sizeof(int64_t)),
            *next = nd_allocate(sim, NULL, rows, sizeof(int64_t));
    if (!nd_agree(sim)) {
        for (int w = 0; w < sim->threads; w++) {
            const nd_synapses *synapses = &sim->workers[w].parts[block].synapses;
            for (int32_t r = 0; r < synapses->sources; r++)
                next[r] = total[r] += synapses->row_start[r + 1] - synapses->row_start[r];
        }
        nd_reduce(sim, total, rows, ND_SUM);
        nd_reduce(sim, next, rows, ND_SUM_BEFORE);
        for (int64_t r = 0, before = 0; r < rows; before += total[r++]) next[r] += before;
        for (int w = 0; w < sim->threads && place_rows(&sim->workers[w].parts[block], next);) w++;
    }
    nd_free(total);
    nd_free(next);
    return !(sim->blocks[block].ordered = !nd_agree(sim));
}
