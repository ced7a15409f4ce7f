/* Keeps a value once for all synapses of a source, or of a target, while they all have the same. Generated code does
 * the same arithmetic either way, so merging changes no bit. */
#include "nd_connectivity.h"

enum { FEWEST_TO_MERGE = 2 }; /* synapses for each merged value */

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

/* With several delays, a source's spike reaches its synapses at different times. */
static bool can_merge(const nd_synapses *synapses, nd_owner owner) {
    return owner == ND_OF_TARGET || !(nd_has_several_delays(synapses) || synapses->csr.row_source);
}

void nd_merge_values(nd_synapses *synapses, const nd_owner *owners, nd_owner owner) {
    if (synapses->is_merged[owner] || !synapses->count || !can_merge(synapses, owner)) return;
    nd_synapses merged = *synapses;
    merged.is_merged[owner] = true;
    const int64_t places = nd_places_for(&merged, owner);
    Array arrays[synapses->arrays + 1];
    void *shorter[synapses->arrays + 1];
    const int count = list_arrays(synapses, owners, owner, arrays);
    bool are_alike = count && FEWEST_TO_MERGE * places <= synapses->count;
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
