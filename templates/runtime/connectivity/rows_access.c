/* What others need of built rows: their size, their order for the host, and a copy for a device. */
#include "nd_row_sorter.h"

double nd_bytes_per_synapse(nd_synapse_needs needs) {
    size_t bytes = sizeof(uint16_t) + (size_t)needs.arrays * sizeof(real);
    if (needs.copy) bytes += sizeof(uint32_t);
    for (int owner = 0; owner < ND_OWNERS; owner++) bytes += needs.last_event[owner] * sizeof(int64_t);
    if (needs.by_target) bytes += sizeof(int64_t) + sizeof(int32_t);
    return (double)bytes;
}

int64_t nd_bytes_of_synapses(const nd_synapses *synapses, nd_synapse_needs needs) {
    const nd_sparse_rows *csr = &synapses->csr;
    const int64_t per_row = (csr->row_segment ? 16 : 8) + (csr->row_source ? 4 : 0);
    const double per_synapse = nd_bytes_per_synapse(needs) + (csr->wide ? sizeof(int32_t) - sizeof(uint16_t) : 0);
    if (synapses->is_bundled) return 0;
    return (int64_t)(per_synapse * (double)synapses->count) + per_row * csr->rows +
           csr->segment_count * (int64_t)sizeof(nd_segment) + nd_bytes_of_slices(synapses);
}

/* ---- The order that the host sees: by source, then target ---- */

/* The first row that is not of an earlier source. */
static int32_t first_row_from(const nd_synapses *synapses, int32_t source) {
    int32_t low = 0, high = synapses->csr.rows;
    while (low < high) {
        const int32_t middle = low + (high - low) / 2;
        if (nd_nth_row(synapses, middle).source < source) low = middle + 1;
        else high = middle;
    }
    return low;
}

#define EACH_ROW_BETWEEN(row, synapses, first, last)                                                                   \
    for (nd_row row = {.number = first_row_from(synapses, first) - 1};                                                 \
         nd_next_row(synapses, &row) && row.source < last;)

void nd_count_by_source(const nd_synapses *synapses, int32_t first, int32_t last, int64_t *counts) {
    EACH_ROW_BETWEEN (row, synapses, first, last) counts[row.source - first] += row.last - row.first;
}

static int position_row(nd_row_sorter *sorter, nd_synapses *synapses, nd_layout layout, nd_row row, int64_t start) {
    const int64_t n = row.last - row.first;
    int64_t *position = synapses->csr.position + row.first;
    if (nd_key_by_target(sorter, synapses, layout, row)) return 1;
    const bool is_sorted = nd_keys_are_sorted(sorter, n);
    if (!is_sorted && nd_order_keys(sorter, n)) return 1;
    const int64_t *order = sorter->order.items;
    for (int64_t k = 0; k < n; k++) position[is_sorted ? k : order[k]] = start + k;
    return 0;
}

int nd_finish_survey(nd_synapses *synapses, nd_failure *failure) {
    nd_sparse_rows *csr = &synapses->csr;
    if (!csr->initial_number) return 0;
    csr->initial_position = nd_allocate_huge_pages(failure, synapses->count, sizeof(int64_t));
    if (!csr->initial_position) return 1;
    for (int64_t k = 0; k < synapses->count; k++) csr->initial_position[csr->initial_number[k]] = csr->position[k];
    nd_free(csr->initial_number);
    csr->initial_number = NULL;
    return 0;
}

int nd_assign_positions(nd_synapses *synapses, nd_layout layout, int32_t first, int32_t last, int64_t *next,
                        nd_failure *failure) {
    nd_sparse_rows *csr = &synapses->csr;
    if (!csr->position) csr->position = nd_allocate_huge_pages(failure, synapses->count, sizeof(int64_t));
    if (!csr->position) return 1;
    nd_row_sorter sorter = {.failure = failure};
    int failed = 0;
    EACH_ROW_BETWEEN (row, synapses, first, last) {
        failed = failed || position_row(&sorter, synapses, layout, row, next[row.source - first]);
        next[row.source - first] += row.last - row.first;
    }
    nd_free_sorter(&sorter);
    return failed;
}

/* ---- A copy for a device ---- */

/* A table with every delay of every row spares a search, and is taken if it has fewer entries than there are synapses.
 */
static void copy_segments(const nd_synapses *synapses, nd_sparse_rows *to, nd_array_copier *copy, void *context,
                          nd_failure *failure) {
    const nd_sparse_rows *csr = &synapses->csr;
    const int64_t delays = synapses->longest_delay - synapses->shortest_delay + 1;
    const bool has_all = delays * csr->sources <= synapses->count;
    const int64_t count = has_all ? delays * csr->sources : csr->segment_count;
    int64_t *start = nd_allocate(failure, count + 1, sizeof *start);
    if (!start) return;
    for (int32_t row = 0; row < csr->sources; row++)
        for (int64_t s = csr->row_segment[row]; s < csr->row_segment[row + 1]; s++) {
            const nd_segment segment = csr->segments[s];
            start[1 + (has_all ? row * delays + segment.delay - synapses->shortest_delay : s)] = segment.count;
        }
    for (int64_t s = 0; s < count; s++) start[s + 1] += start[s];
    to->row_segment = copy(context, has_all ? NULL : csr->row_segment, csr->sources + 1, sizeof(int64_t));
    to->segments = copy(context, has_all ? NULL : csr->segments, count, sizeof(nd_segment));
    to->segment_start = copy(context, start, count + 1, sizeof *start);
    nd_free(start);
}

ND_RARE nd_synapses nd_copy_synapses(const nd_synapses *synapses, bool with_positions, nd_array_copier *copy,
                                     void *context, nd_failure *failure) {
    const nd_sparse_rows *csr = &synapses->csr;
    const int64_t count = synapses->count;
    nd_synapses to = *synapses;
    to.values = NULL;
    to.csr.spans = NULL;
    to.csr.initial_position = NULL;
    to.copy = copy(context, synapses->copy, count, sizeof(uint32_t));
    to.csr.row_start = copy(context, csr->row_start, csr->sources + 1, sizeof(int64_t));
    to.csr.targets = copy(context, csr->targets, count, csr->wide ? sizeof(int32_t) : sizeof(uint16_t));
    to.csr.column_start = copy(context, csr->column_start, csr->target_neurons + 1, sizeof(int64_t));
    to.csr.column_synapse = copy(context, csr->column_synapse, count, sizeof(int64_t));
    to.csr.column_source = copy(context, csr->column_source, count, sizeof(int32_t));
    to.csr.position = copy(context, with_positions ? csr->position : NULL, count, sizeof(int64_t));
    to.csr.original = copy(context, csr->original, count, sizeof(int64_t));
    to.csr.original_source = copy(context, csr->original_source, count, sizeof(int32_t));
    if (nd_has_several_delays(synapses)) copy_segments(synapses, &to.csr, copy, context, failure);
    return to;
}
