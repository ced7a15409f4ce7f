/* The delay queue. An event waits in the history for the shortest delay. Then each segment of its source's row enters
 * the queue, under the stamp at which it is due. With one delay for all, that is at once, and the ring has one slot. */
#include "nd_delivery.h"

int nd_start_queue(nd_delay_queue *queue, const nd_history *history, int own_list, const nd_synapses *synapses,
                   nd_failure *failure) {
    int64_t slot_count = 1;
    while (slot_count <= synapses->longest_delay - synapses->shortest_delay) slot_count *= 2;
    nd_list *slots = nd_allocate_huge_pages(failure, slot_count, sizeof *slots);
    *queue = (nd_delay_queue){history, synapses, failure, slots, slots ? slot_count : 0, 0, NULL, ND_NONE, own_list};
    return !slots;
}

void nd_free_queue(nd_delay_queue *queue) {
    for (int64_t slot = 0; slot < queue->slot_count; slot++) nd_release(&queue->slots[slot]);
    nd_free(queue->slots);
    *queue = (nd_delay_queue){0};
}

void nd_clear_queue(nd_delay_queue *queue) {
    for (int64_t slot = 0; slot < queue->slot_count; slot++) queue->slots[slot].count = 0;
    queue->latest = ND_NONE;
}

static inline nd_list *due_at(const nd_delay_queue *queue, int64_t stamp) {
    return queue->slots + (stamp & (queue->slot_count - 1));
}

/* Leaves room for the empty rows that end a list. */
static inline void add_arrival(nd_delay_queue *queue, nd_list *rows, nd_row row) {
    const int64_t room = rows->count + ND_LOOKAHEAD + 2;
    if (room > rows->capacity && nd_reserve(queue->failure, rows, room, sizeof row)) return;
    ((nd_row *)rows->items)[rows->count++] = row;
}

static void enqueue_events(nd_delay_queue *queue, int64_t stamp) {
    if (stamp <= 0) return;
    const nd_synapses *synapses = queue->synapses;
    nd_history known = *queue->history;
    if (queue->own_list != ND_NONE) known = (nd_history){nd_lists_at(known, stamp) + queue->own_list, 1, 1, 0};
    ND_EACH_PAST_EVENT (source, known, stamp) {
        const int32_t number = nd_number_of_row(synapses, *source);
        if (number == ND_NONE) continue;
        if (!nd_has_several_delays(synapses)) {
            const nd_row row = nd_nth_row(synapses, number);
            if (row.first < row.last) add_arrival(queue, queue->slots, row);
            continue;
        }
        for (nd_segment_walk segment = nd_walk_segments(synapses, number); nd_next_segment(&segment);) {
            nd_list *due = due_at(queue, stamp + segment.delay);
            add_arrival(queue, due, segment.row);
            __builtin_prefetch((nd_row *)due->items + due->count + 3, 1); /* the list's next cache line */
        }
    }
}

static const nd_row *take_arrivals(nd_delay_queue *queue, int64_t stamp) {
    static const nd_row nothing[ND_LOOKAHEAD + 1];
    const nd_synapses *synapses = queue->synapses;
    if (!synapses->count || synapses->is_bundled) return nothing;
    enqueue_events(queue, stamp - synapses->shortest_delay);
    nd_list *due = due_at(queue, stamp);
    nd_row *rows = due->items;
    if (!due->count) return nothing;
    for (int64_t k = 0; k < due->count; k++) queue->delivered += rows[k].last - rows[k].first;
    /* The caller's loop prefetches the later rows. */
    for (int64_t k = 0; k < due->count && k < ND_LOOKAHEAD; k++) {
        nd_prefetch_targets(synapses, rows + k);
        for (int a = 0; a < synapses->arrays; a++) nd_prefetch_values(synapses, synapses->values[a], rows + k);
    }
    memcpy(rows + due->count, nothing, sizeof nothing);
    due->count = 0;
    return rows;
}

const nd_row *nd_arrivals(nd_delay_queue *queue, int64_t stamp) {
    if (stamp != queue->latest) queue->arrived = take_arrivals(queue, stamp);
    queue->latest = stamp;
    return queue->arrived;
}

/* Replays the recent past, with nothing delivered. */
void nd_refill_queue(nd_delay_queue *queue, int64_t step) {
    const nd_synapses *synapses = queue->synapses;
    if (!nd_has_several_delays(synapses)) return;
    const int64_t delivered = queue->delivered, oldest = step - synapses->longest_delay + 1;
    for (int64_t stamp = oldest + synapses->shortest_delay; stamp <= step; stamp++)
        if (stamp > 0) nd_arrivals(queue, stamp);
    queue->delivered = delivered;
}
