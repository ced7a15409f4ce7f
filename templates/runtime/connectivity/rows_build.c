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
    nd_list sources, targets, elements, copies, delays; /* of each synapse in the rows that are being finished */
} RowBuilder;

static inline void set_target(nd_sparse_rows *csr, int64_t k, int32_t element) {
    if (csr->wide) ((int32_t *)csr->targets)[k] = element - csr->base;
    else ((uint16_t *)csr->targets)[k] = (uint16_t)(element - csr->base);
}

/* ---- Filling the rows ---- */

/* Pairs come by target, so each lands in a row that is far from the last. They are taken in batches, which lets
 * their cache misses overlap, and keeps the time per synapse level when a network outgrows the cache. */
enum { PAIRS_IN_BATCH = 128, ROWS_IN_CACHE = 1 << 15 };

typedef struct {
    nd_sparse_rows *csr;
    nd_layout layout;
    int64_t *edges;
    bool stores; /* or else it counts */
    int count;
    struct {
        int32_t source[PAIRS_IN_BATCH + ND_SOURCES_AT_ONCE], element[PAIRS_IN_BATCH + ND_SOURCES_AT_ONCE];
        int64_t edge[PAIRS_IN_BATCH + ND_SOURCES_AT_ONCE];
    } pairs;
} PairBatch;

static inline int32_t bucket_of(const nd_sparse_rows *csr, int32_t source) {
    return (source - csr->first_source) >> csr->bucket_bits;
}

/* The size of row r is counted in row_start[r + 2]. Once those are summed, row_start[r + 1] is the start of row r. It
 * serves as that row's cursor, and so ends up as the start of the next. Where few sources have synapses, a row stands
 * for a bucket of sources at first, and row_source has the source of each synapse. */
static void take_batch(PairBatch *batch) {
    nd_sparse_rows csr = *batch->csr;
    const int count = batch->count;
    batch->count = 0;
    uint32_t rows[PAIRS_IN_BATCH + ND_SOURCES_AT_ONCE];
    int64_t slots[PAIRS_IN_BATCH + ND_SOURCES_AT_ONCE], *cursors = csr.row_start + 1 + !batch->stores;
    for (int n = 0; n < count; n++) rows[n] = (uint32_t)bucket_of(&csr, batch->pairs.source[n]);
    for (int n = 0; csr.sources > ROWS_IN_CACHE && n < count; n++) __builtin_prefetch(cursors + rows[n], 1);
    ND_EACH_PLACE(n, row, rows, count, slots[n] = cursors[row]++);
    if (!batch->stores) return;
    for (int n = 0; n < count; n++) __builtin_prefetch((char *)csr.targets + (slots[n] << (1 + csr.wide)), 1);
    if (csr.wide) ND_EACH_PLACE(n, k, slots, count, ((int32_t *)csr.targets)[k] = batch->pairs.element[n] - csr.base);
    else
        ND_EACH_PLACE(n, k, slots, count,
                      ((uint16_t *)csr.targets)[k] = (uint16_t)(batch->pairs.element[n] - csr.base));
    for (int n = 0; batch->edges && n < count; n++) batch->edges[slots[n]] = batch->pairs.edge[n];
    for (int n = 0; csr.row_source && n < count; n++) csr.row_source[slots[n]] = batch->pairs.source[n];
}

static void add_to_batch(void *context, int32_t source, int32_t target, int64_t edge) {
    PairBatch *batch = context;
    const int n = batch->count++;
    batch->pairs.source[n] = source;
    batch->pairs.element[n] = nd_element(batch->layout, target, 0);
    batch->pairs.edge[n] = edge;
    if (n + 1 >= PAIRS_IN_BATCH) take_batch(batch);
}

/* A rule that visits so has no edges, and leaves those at 0. */
static void add_sources_to_batch(void *context, const int32_t *sources, int count, int32_t target) {
    PairBatch *batch = context;
    const int32_t element = nd_element(batch->layout, target, 0), first = batch->count;
    memcpy(batch->pairs.source + first, sources, (size_t)count * sizeof *sources);
    for (int n = 0; n < ND_SOURCES_AT_ONCE; n++) batch->pairs.element[first + n] = element;
    if ((batch->count += count) >= PAIRS_IN_BATCH) take_batch(batch);
}

static int take_pairs(RowBuilder *builder, bool stores) {
    if (builder->plan->is_empty) return 0;
    const nd_neurons *targets = builder->plan->targets;
    PairBatch batch = {
        .csr = &builder->synapses->csr, .layout = targets->layout, .edges = builder->tags, .stores = stores};
    const nd_pair_visitor visitor = {targets->first, targets->last,    add_to_batch,
                                     &batch,         builder->failure, add_sources_to_batch};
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
    for (int owner = 0; owner < ND_OWNERS; owner++)
        if (needs.last_event[owner]) synapses->last_event[owner] = allocate_for_rows(builder, count, sizeof(int64_t));
    if (synapses->csr.bucket_bits) synapses->csr.row_source = allocate_for_rows(builder, count, sizeof(int32_t));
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

static int choose_bucket_bits(int32_t sources, double expected) {
    enum { IN_A_BUCKET = 4, FEWEST_BUCKETS = 16 };
    if (2 * expected >= sources) return 0;
    int bits = 1;
    while (sources >> bits > FEWEST_BUCKETS && (double)(sources >> bits) * IN_A_BUCKET > expected) bits++;
    return bits;
}

/* Sorts each bucket by source, and counts the sources. */
static int sort_buckets(RowBuilder *builder, int32_t buckets, int32_t *rows) {
    nd_sparse_rows *csr = &builder->synapses->csr;
    nd_row_sorter *sorter = &builder->sorter;
    for (int32_t b = 0; b < buckets; b++) {
        const nd_row bucket = {csr->row_start[b], csr->row_start[b + 1], 0, 0};
        const int64_t n = bucket.last - bucket.first;
        int32_t *sources = csr->row_source + bucket.first;
        if (!n) continue;
        if (nd_reserve(builder->failure, &sorter->keys, n, sizeof *sources)) return 1;
        memcpy(sorter->keys.items, sources, (size_t)n * sizeof *sources);
        if (nd_sort_row(sorter, builder->synapses, builder->tags, bucket)) return 1;
        memcpy(sources, sorter->keys.items, (size_t)n * sizeof *sources);
        for (int64_t k = 0; k < n; k++) *rows += !k || sources[k] != sources[k - 1];
    }
    return 0;
}

static int split_buckets(RowBuilder *builder) {
    nd_sparse_rows *csr = &builder->synapses->csr;
    const int32_t buckets = csr->rows;
    int32_t rows = 0;
    if (sort_buckets(builder, buckets, &rows)) return 1;
    int64_t *bucket_start = csr->row_start, *row_start = allocate_for_rows(builder, rows + 1, sizeof *row_start);
    csr->bucket_row = allocate_for_rows(builder, buckets + 1, sizeof *csr->bucket_row);
    if (builder->failure->kind) {
        nd_free(row_start);
        return 1;
    }
    csr->rows = 0;
    for (int32_t b = 0; b < buckets; csr->bucket_row[++b] = csr->rows)
        for (int64_t k = bucket_start[b]; k < bucket_start[b + 1]; k++) {
            const int32_t source = csr->row_source[k];
            if (!csr->rows || source != csr->row_source[csr->rows - 1]) csr->row_source[csr->rows++] = source;
            row_start[csr->rows] = k + 1;
        }
    csr->row_start = row_start;
    nd_free(bucket_start);
    return 0;
}

static int fill_rows(RowBuilder *builder) {
    nd_sparse_rows *csr = &builder->synapses->csr;
    const nd_range sources = builder->plan->rule->sources;
    const nd_neurons *targets = builder->plan->targets;
    csr->first_source = (int32_t)sources.first;
    csr->sources = nd_range_end(sources) - csr->first_source;
    csr->base = targets->begin;
    csr->wide = targets->end - targets->begin > UINT16_MAX + 1;
    csr->first_target = targets->first;
    csr->target_neurons = targets->last - targets->first;
    csr->bucket_bits = choose_bucket_bits(csr->sources, builder->plan->expected);
    const int32_t rows = csr->sources ? bucket_of(csr, nd_range_end(sources) - 1) + 1 : 0;
    csr->row_start = allocate_for_rows(builder, rows + 2, sizeof(int64_t));
    if (!csr->row_start || take_pairs(builder, false)) return 1;
    for (int32_t r = 0; r < rows; r++) csr->row_start[r + 2] += csr->row_start[r + 1];
    const int64_t count = csr->row_start[rows + 1];
    if (allocate_synapses(builder, count) || take_pairs(builder, true)) return 1;
    builder->synapses->count = count;
    csr->rows = rows;
    if (csr->row_source && split_buckets(builder)) return 1;
    if (builder->plan->indegrees) count_indegrees(builder->synapses, *targets, builder->plan->indegrees);
    return 0;
}

/* ---- Values and delays ---- */

/* Sorts a row by target, and lists its synapses for the initialiser, after those `before` it. */
static int list_row(RowBuilder *builder, nd_row row, int64_t before) {
    nd_synapses *synapses = builder->synapses;
    const int64_t n = row.last - row.first;
    if (nd_key_by_target(&builder->sorter, synapses, builder->plan->targets->layout, row)) return 1;
    if (nd_sort_row(&builder->sorter, synapses, builder->tags, row)) return 1;
    if (!builder->plan->initialise && !synapses->copy) return 0;
    nd_list *lists[] = {&builder->sources, &builder->targets, &builder->elements, &builder->copies, &builder->delays};
    for (size_t k = 0; k < sizeof lists / sizeof *lists; k++)
        if (nd_reserve(builder->failure, lists[k], before + n, sizeof(int32_t))) return 1;
    const int32_t *keys = builder->sorter.keys.items;
    int32_t *sources = (int32_t *)builder->sources.items + before,
            *elements = (int32_t *)builder->elements.items + before;
    uint32_t *copies = (uint32_t *)builder->copies.items + before;
    const nd_synapses local = *synapses;
    memcpy((int32_t *)builder->targets.items + before, keys, (size_t)n * sizeof *keys);
    for (int64_t k = 0; k < n; k++) sources[k] = row.source;
    for (int64_t k = 0; k < n; k++) elements[k] = nd_target(&local, row.first + k);
    copies[0] = 0;
    for (int64_t k = 1; k < n; k++) copies[k] = keys[k] == keys[k - 1];
    for (int64_t k = 2; k < n; k++)
        if (__builtin_expect(keys[k] == keys[k - 2], 0)) copies[k] = copies[k - 1] + 1;
    if (synapses->copy) memcpy(synapses->copy + row.first, copies, (size_t)n * sizeof *copies);
    return 0;
}

static int initialise_listed(RowBuilder *builder, int64_t first, int64_t count) {
    const nd_synapse_plan *plan = builder->plan;
    if (!plan->initialise) return 0;
    int32_t *elements = builder->elements.items;
    for (int64_t done = 0; done < count; done += ND_NEW_AT_ONCE) {
        nd_new_synapses batch = {
            .first = first + done,
            .count = count - done < ND_NEW_AT_ONCE ? (int)(count - done) : ND_NEW_AT_ONCE,
            .source = (int32_t *)builder->sources.items + done,
            .target = (int32_t *)builder->targets.items + done,
            .element = elements + done,
            .copy = (uint32_t *)builder->copies.items + done,
            .edge = builder->tags ? builder->tags + first + done : NULL,
            .delay = (uint32_t *)builder->delays.items + done,
        };
        if (plan->initialise(plan->context, &batch)) return 1;
    }
    if (plan->targets->layout.compartments > 1)
        for (int64_t k = 0; k < count; k++) set_target(&builder->synapses->csr, first + k, elements[k]);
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

static int sort_by_delay(RowBuilder *builder, nd_row row, const uint32_t *delays) {
    const int64_t n = row.last - row.first;
    if (n) memcpy(builder->sorter.keys.items, delays, (size_t)n * sizeof *delays);
    if (nd_sort_row(&builder->sorter, builder->synapses, builder->tags, row) || add_segments(builder, n)) return 1;
    builder->synapses->csr.row_segment[row.number + 1] = builder->segments.count;
    return 0;
}

/* The rows first .. last - 1. */
static int finish_some_rows(RowBuilder *builder, int32_t first, int32_t last) {
    const nd_synapses *synapses = builder->synapses;
    const int64_t start = synapses->csr.row_start[first];
    if (nd_check_interrupt(builder->plan->rule, builder->failure)) return 1;
    for (int32_t r = first; r < last; r++) {
        const nd_row row = nd_nth_row(synapses, r);
        if (row.first < row.last && list_row(builder, row, row.first - start)) return 1;
    }
    if (initialise_listed(builder, start, synapses->csr.row_start[last] - start)) return 1;
    for (int32_t r = first; r < last; r++) {
        const nd_row row = nd_nth_row(synapses, r);
        tag_for_host(builder, row);
        if (builder->plan->has_own_delays &&
            sort_by_delay(builder, row, (uint32_t *)builder->delays.items + (row.first - start)))
            return 1;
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
        csr->row_segment = allocate_for_rows(builder, csr->rows + 1, sizeof(int64_t));
        if (!csr->row_segment) return 1;
    }
    for (int32_t first = 0, last = 0; first < csr->rows; first = last) {
        while (last < csr->rows && csr->row_start[last] - csr->row_start[first] < 8 * ND_NEW_AT_ONCE) last++;
        if (finish_some_rows(builder, first, last)) return 1;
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
    csr->column_start = allocate_for_rows(builder, csr->target_neurons + 2, sizeof(int64_t));
    csr->column_synapse = allocate_for_rows(builder, synapses->count, sizeof(int64_t));
    csr->column_source = allocate_for_rows(builder, synapses->count, sizeof(int32_t));
    if (builder->failure->kind) return 1;
    for (int64_t k = 0; k < synapses->count; k++)
        csr->column_start[nd_neuron_of(targets.layout, nd_target(synapses, k)) - targets.first + 2]++;
    for (int32_t n = 0; n < csr->target_neurons; n++) csr->column_start[n + 2] += csr->column_start[n + 1];
    ND_EACH_ROW (row, synapses) {
        ND_EACH_SYNAPSE (k, row) {
            const int64_t slot =
                csr->column_start[nd_neuron_of(targets.layout, nd_target(synapses, k)) - targets.first + 1]++;
            csr->column_synapse[slot] = k;
            csr->column_source[slot] = row.source;
        }
    }
    return 0;
}

/* Lists them, if `spans` is not NULL. Returns their number, or stops past `most`. */
static int64_t find_spans(const nd_synapses *synapses, nd_span *spans, int64_t most) {
    int64_t count = 0;
    ND_EACH_ROW (row, synapses)
        for (int64_t k = row.first; k < row.last && count <= most; count++) {
            nd_span span = {k, 0, nd_target(synapses, k), row.source, row.number};
            for (; k < row.last && nd_target(synapses, k) == span.target + span.count; k++) span.count++;
            if (spans) spans[count] = span;
        }
    return count;
}

static int index_spans(RowBuilder *builder) {
    enum { SHORTEST_ON_AVERAGE = 12 };
    nd_synapses *synapses = builder->synapses;
    const int64_t most = synapses->count / SHORTEST_ON_AVERAGE, count = find_spans(synapses, NULL, most);
    if (count > most) return 0;
    synapses->csr.spans = allocate_for_rows(builder, count, sizeof(nd_span));
    synapses->csr.span_count = find_spans(synapses, synapses->csr.spans, most);
    return !synapses->csr.spans;
}

void nd_drop_rows(nd_synapses *synapses) {
    nd_free_slices(synapses);
    const nd_sparse_rows csr = synapses->csr;
    void *owned[] = {synapses->copy, csr.row_start,        csr.row_source,     csr.bucket_row,     csr.spans,
                     csr.targets,    csr.row_segment,      csr.column_start,   csr.column_synapse, csr.column_source,
                     csr.position,   csr.initial_position, csr.initial_number, csr.original,       csr.original_source,
                     csr.segment_of, csr.column_place};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) nd_free(owned[k]);
    free(csr.segments); /* which grew as an nd_list */
    for (int owner = 0; owner < ND_OWNERS; owner++) {
        nd_free(synapses->last_event[owner]);
        synapses->last_event[owner] = NULL;
    }
    for (int a = 0; a < synapses->arrays; a++) {
        nd_free(synapses->values[a]);
        synapses->values[a] = NULL;
    }
    synapses->copy = NULL;
    synapses->csr = (nd_sparse_rows){
        .first_source = csr.first_source, .sources = csr.sources, .base = csr.base, .segment_count = csr.segment_count};
}

void nd_free_synapses(nd_synapses *synapses) {
    nd_drop_rows(synapses);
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
    nd_list *lists[] = {&builder.segments, &builder.sources, &builder.targets,
                        &builder.elements, &builder.copies,  &builder.delays};
    for (size_t k = 0; k < sizeof lists / sizeof *lists; k++) nd_release(lists[k]);
    nd_free_sorter(&builder.sorter);
    return failed || (plan->needs.by_target && index_columns(&builder)) || (plan->needs.spans && index_spans(&builder));
}
