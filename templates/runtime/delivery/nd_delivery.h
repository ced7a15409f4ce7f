/* delivery/ has an event's way: into the history, to the other ranks, and through the delay queue to its synapses. A
 * delayed value goes the same way, in a delay line. */
#ifndef ND_DELIVERY_H
#define ND_DELIVERY_H

#include "../connectivity/nd_bundle.h"
#include "../connectivity/nd_synapses.h"
#include "../neurons/nd_layout.h"
#include "../support/nd_support.h"

#pragma GCC visibility push(hidden)

/* ---- history.c ---- */

/* Some neurons that had an event at one stamp, in ascending order. A short list needs just this cache line. */
enum { ND_FEW_EVENTS = 12 };
typedef struct {
    int32_t count, capacity;
    int32_t *many;
    int32_t few[ND_FEW_EVENTS];
} nd_event_list;

/* A ring with a slot for each recent stamp: which neurons of a population had an event, such as a spike. A slot has a
 * list for each thread, which that thread writes. With ranks, one more stands on either side for the other ranks. */
typedef struct {
    nd_event_list *lists;
    int64_t slots; /* a power of two */
    int lists_in_slot, first_thread;
} nd_history;

ND_INLINE int nd_first_thread_list(bool has_other_ranks) { return has_other_ranks; }

/* The size of a history that reaches `stamps` back. It has no lists yet. */
nd_history nd_plan_history(int64_t stamps, int threads, bool has_other_ranks);
void nd_clear_history(nd_history history);
void nd_free_history(nd_history history);
/* Lengthens a list, and gives the place of the new neurons. NULL on failure. */
int32_t *nd_extend_list(nd_event_list *list, int32_t more, nd_failure *failure);
/* Makes a whole slot from a bitmap of the population's `size` neurons. */
int nd_take_bitmap(nd_history history, int64_t stamp, const uint64_t *bitmap, int32_t size, nd_failure *failure);

#ifndef __CUDACC__
static inline nd_event_list *nd_lists_at(nd_history history, int64_t stamp) {
    return history.lists + (stamp & (history.slots - 1)) * history.lists_in_slot;
}

static inline int32_t *nd_neurons_in(nd_event_list *list) {
    return list->count <= ND_FEW_EVENTS ? list->few : list->many;
}

/* `neuron` points to each that had the event, in ascending order. */
#define ND_EACH_PAST_EVENT(neuron, history, stamp)                                                                     \
    for (nd_event_list *nd_one = nd_lists_at(history, stamp), *nd_all = nd_one + (history).lists_in_slot;              \
         nd_one < nd_all; nd_one++)                                                                                    \
        for (const int32_t *neuron = nd_neurons_in(nd_one), *nd_end = neuron + nd_one->count; neuron < nd_end; neuron++)
#endif

/* One kind of event, as one worker notes it. */
typedef struct {
    int32_t *fired; /* its own neurons that had the event in this step */
    int32_t fired_count;
    int32_t compartment; /* in which its condition is tested and its own handler acts */
    uint64_t *scratch;   /* an empty bit for each of its neurons, by which many are sorted */
} nd_events;

ND_INLINE int32_t nd_element_of_event(const nd_events *events, const nd_neurons *neurons, int32_t neuron) {
    return nd_element(neurons->layout, neuron, events->compartment);
}

/* Writes the worker's list of this step's events. */
void nd_publish_events(const nd_events *events, const nd_neurons *own, nd_event_list *list, nd_failure *failure);

/* ---- delay_queue.c ---- */

/* Carries the events of one history to one worker's synapses. */
typedef struct {
    const nd_history *history;
    const nd_synapses *synapses;
    nd_failure *failure;
    nd_list *slots;        /* a ring with a list for each coming stamp: the rows at which events will arrive */
    int64_t slot_count;    /* a power of two */
    int64_t delivered;     /* events at synapses, since they were built */
    const nd_row *arrived; /* at the stamp `latest` */
    int64_t latest;
    /* For events of the synapses' own targets, the one list of a slot that it reads, since no meeting makes the others
     * whole in time. Otherwise ND_NONE. */
    int own_list;
} nd_delay_queue;

/* The history may be filled in later. */
int nd_start_queue(nd_delay_queue *queue, const nd_history *history, int own_list, const nd_synapses *synapses,
                   nd_failure *failure);
void nd_free_queue(nd_delay_queue *queue);
void nd_clear_queue(nd_delay_queue *queue);
/* Fills an empty queue as it was at the start of `step`, from the history. */
void nd_refill_queue(nd_delay_queue *queue, int64_t step);
/* The rows at which events arrive at `stamp`: the oldest event first, and then by source. ND_LOOKAHEAD + 1 empty rows
 * follow them. It must be called for every stamp in turn, and may be called again. */
const nd_row *nd_arrivals(nd_delay_queue *queue, int64_t stamp);

#define ND_EACH_ARRIVAL(row, queue, stamp)                                                                             \
    for (const nd_row *row = nd_arrivals(queue, stamp); row->first < row->last; row++)

/* ---- cursors.c ---- */

/* Carries the events of one history to a bundle. An event in flight is a cursor that moves on by a piece a step. */
typedef struct {
    const nd_history *history;
    nd_bundle bundle;
    nd_failure *failure;
    nd_list cursors; /* an nd_piece for each, the oldest event first, and then by source */
    int64_t delivered;
} nd_bundle_queue;

/* Adds the events that reach their first piece at `stamp`. ND_PIECES_AHEAD cursors that are not due follow them. */
nd_piece *nd_start_cursors(nd_bundle_queue *queue, int64_t stamp);
/* Fills an empty queue as it was at the start of `step`, from the history. */
void nd_refill_cursors(nd_bundle_queue *queue, int64_t step);

#ifndef __CUDACC__
enum { ND_PIECES_AHEAD = 4 };

typedef struct {
    nd_bundle_queue *queue;
    nd_piece *next, *end, *kept;
    int64_t delivered;
} nd_cursor_walk;

static inline nd_cursor_walk nd_walk_cursors(nd_bundle_queue *queue, int64_t stamp) {
    nd_piece *first = nd_start_cursors(queue, stamp);
    return (nd_cursor_walk){queue, first, first + queue->cursors.count, first, 0};
}

/* Gives the piece of the next cursor and moves that on. A cursor at the end of its row is dropped. */
ND_INLINE bool nd_next_piece(nd_cursor_walk *walk, int arrays, nd_piece *piece) {
    if (walk->next == walk->end) {
        walk->queue->cursors.count = walk->kept - (nd_piece *)walk->queue->cursors.items;
        walk->queue->delivered += walk->delivered;
        return false;
    }
    nd_prefetch_piece(walk->next[ND_PIECES_AHEAD], arrays);
    *piece = *walk->next++;
    walk->delivered += piece->count;
    *walk->kept = nd_piece_after(*piece, arrays);
    walk->kept += walk->kept->count != ND_NONE;
    return true;
}

#define ND_EACH_PIECE(piece, queue, arrays, stamp)                                                                     \
    nd_cursor_walk walk = nd_walk_cursors(queue, stamp);                                                               \
    for (nd_piece piece; nd_next_piece(&walk, arrays, &piece);)
#endif

/* ---- Delay lines ---- */

/* A ring of rows: one of a population's arrays at each recent step. All workers share it, and each writes its own
 * neurons. */
typedef struct {
    real *values;
    int64_t slots, elements; /* a power of two, and the length of a row */
    int64_t first_step;      /* whose row stands for all earlier ones */
    int64_t longest;         /* of the delays with which it is read */
    int64_t shortest;        /* of those with which other workers read it */
} nd_delay_line;

ND_INLINE real *nd_row_at(const nd_delay_line *line, int64_t step) {
    return line->values + ((step < line->first_step ? line->first_step : step) & (line->slots - 1)) * line->elements;
}

/* ---- exchange.c ---- */

/* A history of a population whose worker w has the neurons bounds[w] .. bounds[w + 1] - 1. */
typedef struct {
    nd_history history;
    const int32_t *bounds;
} nd_shared_history;

typedef struct {
    const nd_delay_line *line;
    nd_layout layout;
    const int32_t *bounds;
} nd_shared_line;

/* All that ranks exchange. */
typedef struct {
    nd_shared_history *histories;
    nd_shared_line *lines;
    int history_count, line_count;
} nd_exchanged;

struct nd_communicator;

/* Completes the histories, from first_stamp to last_stamp, on every rank, and the rows of the steps that end there.
 * Returns the `flags` that any rank has set. */
int nd_exchange_events(const struct nd_communicator *comm, const nd_exchanged *what, int64_t first_stamp,
                       int64_t last_stamp, int flags, nd_failure *failure);

#pragma GCC visibility pop

#endif
