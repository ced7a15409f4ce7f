/* Sorting the synapses of one row, for the files of this folder. */
#ifndef ND_ROW_SORTER_H
#define ND_ROW_SORTER_H

#include "nd_connectivity.h"

#pragma GCC visibility push(hidden)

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
