/* Sorting the synapses of one row, for the files of this folder. */
#ifndef ND_ROW_SORTER_H
#define ND_ROW_SORTER_H

#include "nd_connectivity.h"

#pragma GCC visibility push(hidden)

/* Does `action` for each n below `count`, with place = places[n]. The action writes at that place, and a load may have
 * to wait until the addresses of all earlier stores are known. So four places are loaded at a time. */
#define ND_EACH_PLACE(n, place, places, count, action)                                                                 \
    do {                                                                                                               \
        int64_t nd_first = 0;                                                                                          \
        for (; nd_first + 4 <= (count); nd_first += 4) {                                                               \
            const int64_t nd_group[] = {(places)[nd_first], (places)[nd_first + 1], (places)[nd_first + 2],            \
                                        (places)[nd_first + 3]};                                                       \
            __asm__ volatile("" ::: "memory");                                                                         \
            ND_UNROLL for (int nd_nth = 0; nd_nth < 4; nd_nth++) {                                                     \
                const int64_t n = nd_first + nd_nth, place = nd_group[nd_nth];                                         \
                action;                                                                                                \
            }                                                                                                          \
        }                                                                                                              \
        for (int64_t n = nd_first; n < (count); n++) {                                                                 \
            const int64_t place = (places)[n];                                                                         \
            action;                                                                                                    \
        }                                                                                                              \
    } while (0)

/* Room that serves one row after another. */
typedef struct {
    nd_list keys;  /* a uint32_t for each synapse of the row */
    nd_list order; /* an int64_t for each: the indices into the row, in the order of their keys */
    nd_list spare;
    nd_failure *failure;
} nd_row_sorter;

int nd_key_by_target(nd_row_sorter *sorter, const nd_synapses *synapses, nd_layout layout, nd_row row);
bool nd_keys_are_sorted(const nd_row_sorter *sorter, int64_t n);
/* Finds the `order` of the first n keys. Equal keys keep theirs. */
int nd_order_keys(nd_row_sorter *sorter, int64_t n);
/* Sorts a row with its keys and all its arrays. `tags` is one more of those, or NULL. */
int nd_sort_row(nd_row_sorter *sorter, nd_synapses *synapses, int64_t *tags, nd_row row);
void nd_free_sorter(nd_row_sorter *sorter);

#pragma GCC visibility pop

#endif
