/* A stable radix sort of the synapses in a row. */
#include "nd_row_sorter.h"

int nd_key_by_target(nd_row_sorter *sorter, const nd_synapses *synapses, nd_layout layout, nd_row row) {
    if (nd_reserve(sorter->failure, &sorter->keys, row.last - row.first, sizeof(uint32_t))) return 1;
    uint32_t *keys = sorter->keys.items;
    const nd_synapses local = *synapses; /* which no write to a key can change, so its members stay in registers */
    ND_EACH_SYNAPSE (k, row) keys[k - row.first] = (uint32_t)nd_neuron_of(layout, nd_target(&local, k));
    return 0;
}

bool nd_keys_are_sorted(const nd_row_sorter *sorter, int64_t n) {
    const uint32_t *keys = sorter->keys.items;
    bool descends = false;
    for (int64_t first = 1; first < n && !descends; first += 64) { /* in stretches, which can run on vectors */
        uint32_t descents = 0;
        for (int64_t k = first, end = first + 64 < n ? first + 64 : n; k < end; k++) descents |= keys[k] < keys[k - 1];
        descends = descents;
    }
    return !descends;
}

static void order_by_insertion(const uint32_t *keys, int64_t n, int64_t *order) {
    for (int64_t k = 0; k < n; k++) {
        int64_t place = k;
        for (; place && keys[order[place - 1]] > keys[k]; place--) order[place] = order[place - 1];
        order[place] = k;
    }
}

/* By the byte of each key that begins at `shift`, which is at most `highest`. `before` is an earlier order, or NULL. */
ND_INLINE void order_by_byte(const uint32_t *keys, int64_t n, uint32_t lowest, int shift, uint32_t highest,
                             const int64_t *before, int64_t *order) {
    int64_t start[257];
    memset(start, 0, (highest + 2) * sizeof *start);
    for (int64_t k = 0; k < n; k++) start[((keys[k] - lowest) >> shift & 255) + 1]++;
    for (uint32_t digit = 0; digit < highest; digit++) start[digit + 1] += start[digit];
    for (int64_t k = 0; k < n; k++) {
        const int64_t from = before ? before[k] : k;
        order[start[(keys[from] - lowest) >> shift & 255]++] = from;
    }
}

/* The same for keys that differ in one byte alone, such as delays. `places` is room for n. */
static void order_small_keys(const uint32_t *keys, int64_t n, uint32_t lowest, uint32_t range, int64_t *places,
                             int64_t *order) {
    int64_t counts[256], start[256];
    memset(counts, 0, (range + 1) * sizeof *counts);
    ND_EACH_PLACE(k, key, keys, n, places[k] = counts[key - lowest]++);
    for (int64_t digit = 0, sum = 0; digit <= range; sum += counts[digit++]) start[digit] = sum;
    for (int64_t k = 0; k < n; k++) places[k] += start[keys[k] - lowest];
    ND_EACH_PLACE(k, place, places, n, order[place] = k);
}

int nd_order_keys(nd_row_sorter *sorter, int64_t n) {
    enum { MOST_TO_INSERT = 16 };
    if (nd_reserve(sorter->failure, &sorter->order, n, sizeof(int64_t))) return 1;
    if (nd_reserve(sorter->failure, &sorter->spare, n, sizeof(int64_t))) return 1;
    const uint32_t *keys = sorter->keys.items;
    if (n <= MOST_TO_INSERT) {
        order_by_insertion(keys, n, sorter->order.items);
        return 0;
    }
    uint32_t lowest = UINT32_MAX, highest = 0;
    for (int64_t k = 0; k < n; k++) {
        lowest = keys[k] < lowest ? keys[k] : lowest;
        highest = keys[k] > highest ? keys[k] : highest;
    }
    const uint32_t range = highest - lowest;
    if (range < 256) order_small_keys(keys, n, lowest, range, sorter->spare.items, sorter->order.items);
    else order_by_byte(keys, n, lowest, 0, 255, NULL, sorter->order.items);
    for (int shift = 8; shift < 32 && range >> shift; shift += 8) {
        const nd_list before = sorter->order;
        sorter->order = sorter->spare;
        sorter->spare = before;
        order_by_byte(keys, n, lowest, shift, range >> shift < 255 ? range >> shift : 255, before.items,
                      sorter->order.items);
    }
    return 0;
}

ND_INLINE void permute(const nd_row_sorter *sorter, void *array, int64_t first, int64_t n, size_t size) {
    if (!array) return;
    char *row = (char *)array + (size_t)first * size, *spare = sorter->spare.items;
    const int64_t *order = sorter->order.items;
    for (int64_t k = 0; k < n; k++) memcpy(spare + (size_t)k * size, row + (size_t)order[k] * size, size);
    memcpy(row, spare, (size_t)n * size);
}

int nd_sort_row(nd_row_sorter *sorter, nd_synapses *synapses, int64_t *tags, nd_row row) {
    const int64_t first = row.first, n = row.last - row.first;
    if (nd_keys_are_sorted(sorter, n)) return 0;
    if (nd_order_keys(sorter, n)) return 1;
    if (synapses->csr.wide) permute(sorter, synapses->csr.targets, first, n, sizeof(int32_t));
    else permute(sorter, synapses->csr.targets, first, n, sizeof(uint16_t));
    permute(sorter, synapses->copy, first, n, sizeof(uint32_t));
    permute(sorter, tags, first, n, sizeof(int64_t));
    permute(sorter, sorter->keys.items, 0, n, sizeof(uint32_t));
    for (int a = 0; a < synapses->arrays; a++) permute(sorter, synapses->values[a], first, n, sizeof(real));
    return 0;
}

void nd_free_sorter(nd_row_sorter *sorter) {
    nd_release(&sorter->keys);
    nd_release(&sorter->order);
    nd_release(&sorter->spare);
}
