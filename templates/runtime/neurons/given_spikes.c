/* Sources whose spike times are given. */
#include "nd_neurons.h"

#include <stdlib.h>

static int by_stamp_then_neuron(const void *left, const void *right) {
    const nd_spike *a = left, *b = right;
    if (a->stamp != b->stamp) return a->stamp < b->stamp ? -1 : 1;
    if (a->neuron != b->neuron) return a->neuron < b->neuron ? -1 : 1;
    return 0;
}

const nd_spike *nd_sort_spikes(nd_spike *spikes, int64_t count) {
    qsort(spikes, (size_t)count, sizeof *spikes, by_stamp_then_neuron);
    for (int64_t k = 1; k < count; k++)
        if (by_stamp_then_neuron(&spikes[k - 1], &spikes[k]) == 0) return &spikes[k];
    return NULL;
}

int nd_select_given_spikes(nd_given_spikes *given, const nd_neurons *neurons, const nd_spike *sorted, int64_t count,
                           nd_failure *failure) {
    nd_list *own = &given->spikes;
    own->count = 0;
    given->next = 0;
    for (const nd_spike *spike = sorted; spike < sorted + count; spike++) {
        const bool is_own = neurons->first <= spike->neuron && spike->neuron < neurons->last;
        if (!is_own && spike->neuron != ND_NONE) continue;
        if (nd_reserve(failure, own, own->count + 1, sizeof *spike)) return 1;
        ((nd_spike *)own->items)[own->count++] = *spike;
    }
    return 0;
}
