/* Makes the slices of a projection's synapses, and keeps their values up to date. */
#include "nd_connectivity.h"

#include <stdlib.h>

/* More synapses than these come from main memory in either order, so a copy would only take room. */
enum { MOST_SYNAPSES = 1 << 21, FEWEST_SYNAPSES = 4 * ND_SLICE };
static const double MOST_PLACES = 1.5; /* for each synapse; it is more if a few targets have most of them */

/* Those of a target's synapses that are in no slice yet. */
typedef struct {
    int32_t target, next, left; /* `next` counts in the list of all synapses by target */
} Column;

static int longest_first(const void *a, const void *b) {
    const Column *one = a, *other = b;
    return one->left != other->left ? other->left - one->left : one->target - other->target;
}

/* A counting sort by target. Returns how many columns have synapses, and moves those to the front. */
static int32_t list_columns(const nd_synapses *synapses, const nd_neurons *targets, Column *columns,
                            int32_t *by_target) {
    const int32_t elements = targets->end - targets->begin;
    for (int64_t k = 0; k < synapses->count; k++) columns[nd_target(synapses, k) - targets->begin].left++;
    for (int32_t n = 0, end = 0; n < elements; n++)
        columns[n] = (Column){targets->begin + n, end += columns[n].left, columns[n].left};
    for (int64_t k = synapses->count; k--;)
        by_target[--columns[nd_target(synapses, k) - targets->begin].next] = (int32_t)k;
    int32_t count = 0;
    for (int32_t n = 0; n < elements; n++)
        if (columns[n].left) columns[count++] = columns[n];
    return count;
}

/* Takes as many synapses from each of these columns as the last and shortest has. */
static void cut_slice(nd_slices *made, nd_slice *slice, Column *columns, int count, const int32_t *by_target) {
    const int32_t depth = columns[count - 1].left;
    slice->first = made->places;
    slice->last = made->places += ND_SLICE * depth;
    for (int lane = 0; lane < ND_SLICE; lane++) {
        const Column column = columns[lane < count ? lane : count - 1];
        slice->targets[lane] = column.target;
        for (int32_t n = 0; n < depth; n++)
            made->originals[slice->first + ND_SLICE * n + lane] = by_target[column.next + n];
    }
    for (int n = 0; n < count; n++) columns[n].next += depth, columns[n].left -= depth;
}

/* In each round, columns of nearly equal length share a slice. What they have left goes into the next round. Each
 * slice finishes a column, so there are no more slices than columns. */
static bool cut_slices(nd_slices *made, Column *columns, int32_t count, const int32_t *by_target, int32_t room) {
    while (count) {
        qsort(columns, (size_t)count, sizeof *columns, longest_first);
        const int32_t sliced = count < ND_SLICE ? count : count - count % ND_SLICE;
        for (int32_t first = 0; first < sliced; first += ND_SLICE) {
            const int lanes = count < ND_SLICE ? count : ND_SLICE;
            if (made->places + ND_SLICE * columns[first + lanes - 1].left > room) return false;
            cut_slice(made, &made->slices[made->count++], columns + first, lanes, by_target);
        }
        int32_t kept = 0;
        for (int32_t n = 0; n < count; n++)
            if (columns[n].left) columns[kept++] = columns[n];
        count = kept;
    }
    return true;
}

static bool arrange(nd_slices *made, const nd_synapses *synapses, const nd_neurons *targets) {
    nd_failure ignored = {0};
    const int32_t elements = targets->end - targets->begin, room = (int32_t)(MOST_PLACES * (double)synapses->count);
    Column *columns = nd_allocate(&ignored, elements, sizeof *columns);
    int32_t *by_target = nd_allocate(&ignored, synapses->count, sizeof *by_target);
    made->slices = nd_allocate(&ignored, elements, sizeof *made->slices);
    made->originals = nd_allocate(&ignored, room, sizeof *made->originals);
    const bool is_cut = !ignored.kind &&
                        cut_slices(made, columns, list_columns(synapses, targets, columns, by_target), by_target, room);
    nd_free(columns);
    nd_free(by_target);
    return is_cut;
}

static bool fill(nd_slices *made, const nd_synapses *synapses, const bool *is_copied) {
    nd_failure ignored = {0};
    uint16_t *source_of = nd_allocate(&ignored, synapses->count, sizeof *source_of);
    made->sources = nd_allocate_huge_pages(&ignored, made->places, sizeof *made->sources);
    made->values = nd_allocate(&ignored, synapses->arrays, sizeof *made->values);
    for (int a = 0; !ignored.kind && a < synapses->arrays; a++)
        if (is_copied[a]) made->values[a] = nd_allocate_huge_pages(&ignored, made->places, sizeof(real));
    if (!ignored.kind) {
        ND_EACH_ROW (row, synapses)
            ND_EACH_SYNAPSE (k, row) source_of[k] = (uint16_t)row.source;
        for (int32_t place = 0; place < made->places; place++) made->sources[place] = source_of[made->originals[place]];
    }
    nd_free(source_of);
    return !ignored.kind;
}

void nd_make_slices(nd_synapses *synapses, const nd_neurons *targets, const bool *is_copied) {
    nd_free_slices(synapses);
    if (synapses->count < FEWEST_SYNAPSES || synapses->count > MOST_SYNAPSES) return;
    if (nd_has_spans(synapses) || nd_last_source(synapses) > UINT16_MAX + 1) return;
    nd_slices *made = synapses->csr.slices = calloc(1, sizeof *made);
    if (made && !(arrange(made, synapses, targets) && fill(made, synapses, is_copied))) nd_free_slices(synapses);
}

void nd_free_slices(nd_synapses *synapses) {
    nd_slices *made = synapses->csr.slices;
    if (!made) return;
    for (int a = 0; made->values && a < synapses->arrays; a++) nd_free(made->values[a]);
    void *owned[] = {made->slices, made->sources, made->originals, made->values};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) nd_free(owned[k]);
    free(made);
    synapses->csr.slices = NULL;
}

void nd_outdate_slices(nd_synapses *synapses) {
    if (synapses->csr.slices) synapses->csr.slices->is_current = false;
}

void nd_update_slices(nd_synapses *synapses) {
    nd_slices *made = synapses->csr.slices;
    if (!made || made->is_current) return;
    for (int a = 0; a < synapses->arrays; a++)
        for (int32_t place = 0; made->values[a] && place < made->places; place++)
            made->values[a][place] = synapses->values[a][made->originals[place]];
    made->is_current = true;
}

int64_t nd_bytes_of_slices(const nd_synapses *synapses) {
    const nd_slices *made = synapses->csr.slices;
    if (!made) return 0;
    size_t each = sizeof *made->sources + sizeof *made->originals;
    for (int a = 0; a < synapses->arrays; a++) each += made->values[a] ? sizeof(real) : 0;
    return made->places * (int64_t)each + made->count * (int64_t)sizeof *made->slices;
}
