/* Builds a worker's synapses in rows by source: count the pairs, draw them again to fill the rows, give each
 * synapse its values, and sort each row by delay. No list of edges is ever held. */
#include "nd_row_sorter.h"

#include <stdlib.h>

typedef struct {
    nd_synapses *synapses;
    const nd_synapse_plan *plan;
    nd_failure *failure;
    /* A number that moves with each synapse as its row is sorted, or NULL. Until the synapse has its values, that is
     * its row in the list of edges. From then on it is its initial position, or in a survey its initial number. */
    int64_t *tags;
    nd_list segments;
    nd_row_sorter sorter;
} RowBuilder;

static inline void set_target(nd_sparse_rows *csr, int64_t k, int32_t element) {
    if (csr->wide) ((int32_t *)csr->targets)[k] = element - csr->base;
    else ((uint16_t *)csr->targets)[k] = (uint16_t)(element - csr->base);
}

/* ---- Filling the rows ---- */

/* Pairs come by target, so each lands in a row that is far from the last. They are taken in batches, which lets
 * their cache misses overlap, and keeps the time per synapse level when a network outgrows the cache. */
enum { PAIRS_IN_BATCH = 128 };

typedef struct {
    int32_t row, target;
    int64_t edge;
} Pair;

typedef struct {
    nd_sparse_rows *csr;
    nd_layout layout;
    int64_t *edges;
    bool stores; /* or else it counts */
    int count;
    Pair pairs[PAIRS_IN_BATCH];
} PairBatch;

/* The size of row r is counted in row_start[r + 2]. Once those are summed, row_start[r + 1] is the start of row r. It
 * serves as that row's cursor, and so ends up as the start of the next. */
static void take_batch(PairBatch *batch) {
    nd_sparse_rows csr = *batch->csr;
    const int count = batch->count;
    batch->count = 0;
    if (!batch->stores) {
        for (int n = 0; n < count; n++) csr.row_start[batch->pairs[n].row + 2]++;
        return;
    }
    int64_t slots[PAIRS_IN_BATCH];
    for (int n = 0; n < count; n++) slots[n] = csr.row_start[batch->pairs[n].row + 1]++;
    for (int n = 0; n < count; n++) __builtin_prefetch((char *)csr.targets + (slots[n] << (1 + csr.wide)), 1);
    for (int n = 0; n < count; n++) {
        set_target(&csr, slots[n], nd_element(batch->layout, batch->pairs[n].target, 0));
        if (batch->edges) batch->edges[slots[n]] = batch->pairs[n].edge;
    }
}

static void add_to_batch(void *context, int32_t source, int32_t target, int64_t edge) {
    PairBatch *batch = context;
    const int32_t row = source - batch->csr->first_source;
    __builtin_prefetch(batch->csr->row_start + row + 1, 1);
    batch->pairs[batch->count++] = (Pair){row, target, edge};
    if (batch->count == PAIRS_IN_BATCH) take_batch(batch);
}

static int take_pairs(RowBuilder *builder, bool stores) {
    if (builder->plan->is_empty) return 0;
    const nd_neurons *targets = builder->plan->targets;
    PairBatch batch = {
        .csr = &builder->synapses->csr, .layout = targets->layout, .edges = builder->tags, .stores = stores};
    const nd_pair_visitor visitor = {targets->first, targets->last, add_to_batch, &batch, builder->failure};
    if (nd_visit_pairs(builder->plan->rule, &visitor)) return 1;
    take_batch(&batch);
    return 0;
}

/* After one failure, it tries no more. */
static void *allocate_for_rows(RowBuilder *builder, int64_t count, size_t size) {
    return builder->failure->kind ? NULL : nd_allocate_huge_pages(builder->failure, count, size);
}

static int allocate_synapses(RowBuilder *builder, int64_t count) {
    nd_synapses *synapses = builder->synapses;
    const nd_synapse_needs needs = builder->plan->needs;
    synapses->csr.targets = allocate_for_rows(builder, count, synapses->csr.wide ? sizeof(int32_t) : sizeof(uint16_t));
    for (int a = 0; a < needs.arrays; a++) synapses->values[a] = allocate_for_rows(builder, count, sizeof(real));
    if (needs.copy) synapses->copy = allocate_for_rows(builder, count, sizeof(uint32_t));
    if (needs.last_event) synapses->last_event = allocate_for_rows(builder, count, sizeof(int64_t));
    if (builder->plan->rule->kind->reads_edges || builder->plan->is_survey || synapses->csr.initial_position)
        builder->tags = allocate_for_rows(builder, count, sizeof(int64_t));
    return builder->failure->kind != 0;
}

/* While every synapse is still on its target's first compartment. */
static void count_indegrees(const nd_synapses *synapses, nd_neurons targets, real *indegrees) {
    for (int32_t element = targets.begin; element < targets.end; element++) indegrees[element] = 0;
    for (int64_t k = 0; k < synapses->count; k++) indegrees[nd_target(synapses, k)]++;
    for (int32_t neuron = targets.first; neuron < targets.last; neuron++)
        for (int32_t c = 1; c < targets.layout.compartments; c++)
            indegrees[nd_element(targets.layout, neuron, c)] = indegrees[nd_element(targets.layout, neuron, 0)];
}

static int fill_rows(RowBuilder *builder) {
    nd_sparse_rows *csr = &builder->synapses->csr;
    const nd_range sources = builder->plan->rule->sources;
    const nd_neurons *targets = builder->plan->targets;
    csr->first_source = (int32_t)sources.first;
    csr->sources = nd_range_end(sources) - csr->first_source;
    csr->base = targets->begin;
    csr->wide = targets->end - targets->begin > UINT16_MAX + 1;
    csr->row_start = allocate_for_rows(builder, csr->sources + 2, sizeof(int64_t));
    if (!csr->row_start || take_pairs(builder, false)) return 1;
    for (int32_t r = 0; r < csr->sources; r++) csr->row_start[r + 2] += csr->row_start[r + 1];
    const int64_t count = csr->row_start[csr->sources + 1];
    if (allocate_synapses(builder, count) || take_pairs(builder, true)) return 1;
    builder->synapses->count = count;
    if (builder->plan->indegrees) count_indegrees(builder->synapses, *targets, builder->plan->indegrees);
    return 0;
}

/* ---- Values and delays ---- */

/* The sorter's keys come as the row's target neurons, in order, and leave as its delays. */
static int initialise_row(RowBuilder *builder, nd_row row) {
    const nd_synapse_plan *plan = builder->plan;
    nd_synapses *synapses = builder->synapses;
    if (!plan->initialise && !synapses->copy) return 0;
    uint32_t *key = builder->sorter.keys.items;
    nd_new_synapse synapse = {.source = row.source, .target = ND_NONE};
    ND_EACH_SYNAPSE (k, row) {
        const int32_t element = nd_target(synapses, k);
        synapse.copy = (int32_t)*key == synapse.target ? synapse.copy + 1 : 0;
        synapse.target = (int32_t)*key;
        synapse.element = element;
        synapse.k = k;
        if (builder->tags) synapse.edge = builder->tags[k];
        if (synapses->copy) synapses->copy[k] = synapse.copy;
        if (plan->initialise && plan->initialise(plan->context, &synapse)) return 1;
        if (synapse.element != element) set_target(&synapses->csr, k, synapse.element);
        *key++ = synapse.delay;
    }
    return 0;
}

static void tag_for_host(RowBuilder *builder, nd_row row) {
    const int64_t *position = builder->synapses->csr.initial_position;
    if (!position && !builder->plan->is_survey) return;
    ND_EACH_SYNAPSE (k, row) builder->tags[k] = position ? position[k] : k;
}

/* The sorter's keys are the row's delays, in order. */
static int add_segments(RowBuilder *builder, int64_t n) {
    nd_synapses *synapses = builder->synapses;
    nd_list *segments = &builder->segments;
    const uint32_t *delays = builder->sorter.keys.items;
    for (int64_t k = 0; k < n;) {
        int64_t next = k + 1;
        while (next < n && next - k < UINT32_MAX && delays[next] == delays[k]) next++;
        if (nd_reserve(builder->failure, segments, segments->count + 1, sizeof(nd_segment))) return 1;
        ((nd_segment *)segments->items)[segments->count++] = (nd_segment){delays[k], (uint32_t)(next - k)};
        if (delays[k] < synapses->shortest_delay) synapses->shortest_delay = delays[k];
        if (delays[k] > synapses->longest_delay) synapses->longest_delay = delays[k];
        k = next;
    }
    return 0;
}

static int finish_rows(RowBuilder *builder) {
    const nd_synapse_plan *plan = builder->plan;
    nd_synapses *synapses = builder->synapses;
    nd_sparse_rows *csr = &synapses->csr;
    synapses->shortest_delay = plan->has_own_delays ? INT32_MAX : plan->common_delay;
    synapses->longest_delay = plan->has_own_delays ? 0 : plan->common_delay;
    if (plan->has_own_delays) {
        csr->row_segment = allocate_for_rows(builder, csr->sources + 1, sizeof(int64_t));
        if (!csr->row_segment) return 1;
    }
    ND_EACH_SOURCE (source, synapses) {
        const nd_row row = nd_row_from(synapses, source);
        if (row.first < row.last) {
            if (nd_check_interrupt(plan->rule, builder->failure)) return 1;
            if (nd_key_by_target(&builder->sorter, synapses, plan->targets->layout, row)) return 1;
            if (nd_sort_row(&builder->sorter, synapses, builder->tags, row)) return 1;
            if (initialise_row(builder, row)) return 1;
            tag_for_host(builder, row);
        }
        if (!plan->has_own_delays) continue;
        if (nd_sort_row(&builder->sorter, synapses, builder->tags, row)) return 1;
        if (add_segments(builder, row.last - row.first)) return 1;
        csr->row_segment[source - csr->first_source + 1] = builder->segments.count;
    }
    if (synapses->shortest_delay < synapses->longest_delay) {
        csr->segments = builder->segments.items;
        csr->segment_count = builder->segments.count;
        builder->segments = (nd_list){0};
    } else {
        nd_free(csr->row_segment);
        csr->row_segment = NULL;
    }
    return 0;
}

/* A counting sort by target, with column_start as row_start is in take_batch. */
static int index_columns(RowBuilder *builder) {
    nd_synapses *synapses = builder->synapses;
    nd_sparse_rows *csr = &synapses->csr;
    const nd_neurons targets = *builder->plan->targets;
    csr->first_target = targets.first;
    csr->target_neurons = targets.last - targets.first;
    csr->column_start = allocate_for_rows(builder, csr->target_neurons + 2, sizeof(int64_t));
    csr->column_synapse = allocate_for_rows(builder, synapses->count + ND_LOOKAHEAD, sizeof(int64_t));
    csr->column_source = allocate_for_rows(builder, synapses->count, sizeof(int32_t));
    if (builder->failure->kind) return 1;
    for (int64_t k = 0; k < synapses->count; k++)
        csr->column_start[nd_neuron_of(targets.layout, nd_target(synapses, k)) - targets.first + 2]++;
    for (int32_t n = 0; n < csr->target_neurons; n++) csr->column_start[n + 2] += csr->column_start[n + 1];
    ND_EACH_SOURCE (source, synapses) {
        ND_EACH_SYNAPSE (k, nd_row_from(synapses, source)) {
            const int64_t slot =
                csr->column_start[nd_neuron_of(targets.layout, nd_target(synapses, k)) - targets.first + 1]++;
            csr->column_synapse[slot] = k;
            csr->column_source[slot] = source;
        }
    }
    return 0;
}

void nd_free_synapses(nd_synapses *synapses) {
    const nd_sparse_rows *csr = &synapses->csr;
    void *owned[] = {synapses->copy,      synapses->last_event,  csr->row_start,      csr->targets,
                     csr->row_segment,    csr->column_start,     csr->column_synapse, csr->column_source,
                     csr->position,       csr->initial_position, csr->initial_number, csr->original,
                     csr->original_source};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) nd_free(owned[k]);
    free(csr->segments); /* which grew as an nd_list */
    for (int a = 0; a < synapses->arrays; a++) {
        nd_free(synapses->values[a]);
        synapses->values[a] = NULL;
    }
    *synapses = (nd_synapses){.values = synapses->values};
}

int nd_build_synapses(nd_synapses *synapses, const nd_synapse_plan *plan, nd_failure *failure) {
    nd_sparse_rows *csr = &synapses->csr;
    int64_t *position = csr->position, *initial_position = csr->initial_position;
    csr->position = csr->initial_position = NULL;
    nd_free_synapses(synapses);
    csr->position = position;
    csr->initial_position = initial_position;
    synapses->arrays = plan->needs.arrays;
    if (plan->targets->first == plan->targets->last) return 0;

    RowBuilder builder = {.synapses = synapses, .plan = plan, .failure = failure, .sorter.failure = failure};
    const int failed = fill_rows(&builder) || finish_rows(&builder);
    /* The host's values can change the delays, and with them the order in which duplicates are stored. */
    if (!failed && initial_position) memcpy(position, builder.tags, (size_t)synapses->count * sizeof *position);
    if (plan->is_survey) csr->initial_number = builder.tags;
    else if (plan->is_pathway) csr->original = builder.tags;
    else nd_free(builder.tags);
    nd_release(&builder.segments);
    nd_free_sorter(&builder.sorter);
    if (failed) return 1;
    return plan->needs.by_target ? index_columns(&builder) : 0;
}
