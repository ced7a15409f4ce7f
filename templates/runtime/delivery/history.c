/* The recent events of a population. Memory and time follow the events, and not the population's size. */
#include "nd_delivery.h"

#include <stdlib.h>

enum { MOST_TO_INSERT = 24 };

nd_history nd_plan_history(int64_t stamps, int threads, bool has_other_ranks) {
    nd_history history = {.slots = 1,
                          .lists_in_slot = threads + 2 * has_other_ranks,
                          .first_thread = nd_first_thread_list(has_other_ranks)};
    while (history.slots <= stamps) history.slots *= 2;
    return history;
}

void nd_clear_history(nd_history history) {
    for (int64_t k = 0; k < history.slots * history.lists_in_slot; k++)
        if (history.lists[k].count) history.lists[k].count = 0; /* which leaves unused pages untouched */
}

void nd_free_history(nd_history history) {
    for (int64_t k = 0; history.lists && k < history.slots * history.lists_in_slot; k++) free(history.lists[k].many);
    nd_free(history.lists);
}

int32_t *nd_extend_list(nd_event_list *list, int32_t more, nd_failure *failure) {
    const int32_t before = list->count, count = before + more;
    if (count > ND_FEW_EVENTS) {
        nd_list room = {list->many, 0, list->capacity};
        if (nd_reserve(failure, &room, count, sizeof(int32_t))) return NULL;
        list->many = room.items;
        list->capacity = room.capacity < INT32_MAX ? (int32_t)room.capacity : INT32_MAX;
        if (before && before <= ND_FEW_EVENTS) memcpy(list->many, list->few, sizeof list->few);
    }
    list->count = count;
    return nd_neurons_in(list) + before;
}

static void sort_by_insertion(const int32_t *neurons, int32_t count, int32_t *sorted) {
    for (int32_t n = 0; n < count; n++) {
        int32_t place = n;
        for (; place && sorted[place - 1] > neurons[n]; place--) sorted[place] = sorted[place - 1];
        sorted[place] = neurons[n];
    }
}

static void sort_by_bitmap(const nd_events *events, const nd_neurons *own, int32_t *sorted) {
    for (int32_t n = 0; n < events->fired_count; n++) nd_set_bit(events->scratch, events->fired[n] - own->first);
    nd_bit_walk walk = nd_walk_bits(events->scratch, 0, own->last - own->first);
    for (int32_t bit; nd_next_bit(&walk, &bit);) {
        events->scratch[bit / 64] = 0; /* the walk has its own copy of this word */
        *sorted++ = own->first + bit;
    }
}

void nd_publish_events(const nd_events *events, const nd_neurons *own, nd_event_list *list, nd_failure *failure) {
    if (!events->fired_count && !list->count) return; /* the other threads keep the line in their caches */
    list->count = 0;
    int32_t *sorted = nd_extend_list(list, events->fired_count, failure);
    if (!sorted) return;
    if (events->fired_count <= MOST_TO_INSERT) sort_by_insertion(events->fired, events->fired_count, sorted);
    else sort_by_bitmap(events, own, sorted);
}

int nd_take_bitmap(nd_history history, int64_t stamp, const uint64_t *bitmap, int32_t size, nd_failure *failure) {
    nd_event_list *list = nd_lists_at(history, stamp);
    list->count = 0;
    nd_bit_walk walk = nd_walk_bits(bitmap, 0, size);
    for (int32_t neuron; nd_next_bit(&walk, &neuron);) {
        int32_t *place = nd_extend_list(list, 1, failure);
        if (!place) return 1;
        *place = neuron;
    }
    return 0;
}
