/* Keeps a value once for all synapses of a source, or of a target, while they all have the same. Generated code does
 * the same arithmetic either way, so merging changes no bit. */
#include "nd_connectivity.h"

static bool pays(const nd_synapses *synapses, int64_t places) { return 3 * places <= 2 * synapses->count; }

typedef struct {
    void **address;
    size_t size;
} Array;

/* Returns their number. */
static int list_arrays(nd_synapses *synapses, const nd_owner *owners, nd_owner owner, Array *arrays) {
    int count = 0;
    for (int a = 0; a < synapses->arrays; a++)
        if (owners[a] == owner) arrays[count++] = (Array){(void **)&synapses->values[a], sizeof(real)};
    if (synapses->last_event[owner]) arrays[count++] = (Array){(void **)&synapses->last_event[owner], sizeof(int64_t)};
    return count;
}

typedef enum { GATHER, COMPARE, SPREAD } Transfer;

/* `merged` are the synapses as they are with that array merged. Returns whether all values are as in it. */
ND_INLINE bool transfer_as(const nd_synapses *merged, nd_owner owner, Transfer how, char *each, char *once,
                           size_t size) {
    ND_EACH_ROW (row, merged)
        ND_EACH_SYNAPSE (k, row) {
            char *own = each + (size_t)k * size,
                 *shared = once + (size_t)nd_place_for(merged, owner, k, row.source) * size;
            if (how == GATHER) memcpy(shared, own, size);
            else if (how == SPREAD) memcpy(own, shared, size);
            else if (memcmp(own, shared, size)) return false;
        }
    return true;
}

static bool transfer(const nd_synapses *merged, nd_owner owner, Transfer how, char *each, char *once, size_t size) {
    return size == 8 ? transfer_as(merged, owner, how, each, once, 8) : transfer_as(merged, owner, how, each, once, 4);
}

static void replace(const Array *arrays, int count, void **others, bool is_done) {
    for (int a = 0; a < count; a++) {
        nd_free(is_done ? *arrays[a].address : others[a]);
        if (is_done) *arrays[a].address = others[a];
    }
}

static bool number_segments(nd_synapses *synapses) {
    nd_sparse_rows *csr = &synapses->csr;
    nd_failure ignored = {0};
    if (csr->segment_count > INT32_MAX || !pays(synapses, csr->segment_count)) return false;
    csr->segment_of = nd_allocate_huge_pages(&ignored, synapses->count, sizeof *csr->segment_of);
    for (int64_t segment = 0, k = 0; csr->segment_of && segment < csr->segment_count; segment++)
        for (uint32_t n = 0; n < csr->segments[segment].count; n++) csr->segment_of[k++] = (int32_t)segment;
    return csr->segment_of;
}

static bool place_slots(nd_synapses *synapses) {
    nd_failure ignored = {0};
    nd_synapses merged = *synapses;
    merged.is_merged[ND_OF_SOURCE] = true;
    int32_t *places = synapses->csr.column_place = nd_allocate_huge_pages(&ignored, merged.count, sizeof *places);
    for (int64_t slot = 0; places && slot < merged.count; slot++)
        places[slot] = (int32_t)nd_place_for_source(&merged, nd_synapse_in(&merged, slot), nd_source_in(&merged, slot));
    return places;
}

/* Makes what is missing of the indices by which a synapse finds its source's values. */
static bool has_places_for_sources(nd_synapses *synapses) {
    const nd_sparse_rows *csr = &synapses->csr;
    if (nd_has_several_delays(synapses) ? !csr->segment_of && !number_segments(synapses) : csr->row_source != NULL)
        return false;
    return !csr->column_start || csr->column_place || place_slots(synapses);
}

void nd_merge_values(nd_synapses *synapses, const nd_owner *owners, nd_owner owner) {
    if (synapses->is_merged[owner] || !synapses->count) return;
    Array arrays[synapses->arrays + 1];
    void *shorter[synapses->arrays + 1];
    const int count = list_arrays(synapses, owners, owner, arrays);
    if (!count || (owner == ND_OF_SOURCE && !has_places_for_sources(synapses))) return;
    nd_synapses merged = *synapses;
    merged.is_merged[owner] = true;
    const int64_t places = nd_places_for(&merged, owner);
    bool are_alike = pays(synapses, places);
    nd_failure ignored = {0};
    for (int a = 0; a < count; a++) {
        const size_t size = arrays[a].size;
        char *each = *arrays[a].address, *once = shorter[a] = are_alike ? nd_allocate(&ignored, places, size) : NULL;
        /* A neuron without synapses is computed with the rest, so it gets the values of a real one. */
        for (int64_t place = 0; once && place < places; place++) memcpy(once + (size_t)place * size, each, size);
        are_alike = once && transfer(&merged, owner, GATHER, each, once, size) &&
                    transfer(&merged, owner, COMPARE, each, once, size);
    }
    replace(arrays, count, shorter, are_alike);
    synapses->is_merged[owner] = are_alike;
}

int nd_unmerge_values(nd_synapses *synapses, const nd_owner *owners, nd_owner owner, nd_failure *failure) {
    if (!synapses->is_merged[owner]) return 0;
    Array arrays[synapses->arrays + 1];
    void *longer[synapses->arrays + 1];
    const int count = list_arrays(synapses, owners, owner, arrays);
    bool has_room = true;
    for (int a = 0; a < count; a++) {
        longer[a] = nd_allocate_huge_pages(failure, synapses->count, arrays[a].size);
        has_room =
            has_room && longer[a] && transfer(synapses, owner, SPREAD, longer[a], *arrays[a].address, arrays[a].size);
    }
    replace(arrays, count, longer, has_room);
    synapses->is_merged[owner] = !has_room;
    return !has_room;
}
