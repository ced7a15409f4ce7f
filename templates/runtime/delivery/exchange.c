/* Events between ranks.
 *
 * For each history and stamp, a message has a count and then the neurons' indices. Where more than one neuron in 32
 * had the event, a bit for each of the rank's neurons is shorter, and goes instead. The rank's
 * piece of each new row of a delay line follows. */
#include "../parallel/nd_parallel.h"
#include "nd_delivery.h"

/* One rank's neurons, or its piece of a row of a delay line. */
typedef struct {
    int32_t first, last;
    size_t bytes;
    int32_t words;
} Piece;

static Piece piece_of(const nd_communicator *comm, const int32_t *bounds, int rank) {
    const int32_t first = bounds[rank * comm->threads_per_rank], last = bounds[(rank + 1) * comm->threads_per_rank];
    return (Piece){first, last, 0, (last - first + 31) / 32};
}

static int32_t count_own(nd_history history, int64_t stamp) {
    const nd_event_list *lists = nd_lists_at(history, stamp);
    int32_t count = 0;
    for (int k = 1; k < history.lists_in_slot - 1; k++) count += lists[k].count;
    return count;
}

static int32_t words_for(int32_t count, Piece piece) { return 1 + (count <= piece.words ? count : piece.words); }

/* It also empties the slot's lists for the other ranks. */
static void pack(nd_history history, int64_t stamp, int32_t count, Piece piece, int32_t *out) {
    nd_event_list *lists = nd_lists_at(history, stamp);
    lists[0].count = lists[history.lists_in_slot - 1].count = 0;
    *out++ = count;
    if (count <= piece.words) {
        ND_EACH_PAST_EVENT (neuron, history, stamp) *out++ = *neuron;
        return;
    }
    uint32_t *bits = memset(out, 0, (size_t)piece.words * sizeof *out);
    ND_EACH_PAST_EVENT (neuron, history, stamp)
        bits[(*neuron - piece.first) / 32] |= 1u << (*neuron - piece.first) % 32;
}

static void unpack(const int32_t *in, Piece piece, nd_event_list *list, nd_failure *failure) {
    const int32_t count = *in++;
    int32_t *neurons = count ? nd_extend_list(list, count, failure) : NULL;
    if (!neurons) return;
    if (count <= piece.words) {
        memcpy(neurons, in, (size_t)count * sizeof *in);
        return;
    }
    for (int32_t word = 0; word < piece.words; word++)
        for (uint32_t bits = (uint32_t)in[word]; bits; bits &= bits - 1)
            *neurons++ = piece.first + 32 * word + __builtin_ctz(bits);
}

static Piece elements_of(const nd_communicator *comm, const nd_shared_line *shared, int rank) {
    const Piece neurons = piece_of(comm, shared->bounds, rank);
    const int32_t first = (int32_t)nd_elements_below(shared->layout, neurons.first);
    const int32_t last = (int32_t)nd_elements_below(shared->layout, neurons.last);
    const size_t bytes = (size_t)(last - first) * sizeof(real);
    return (Piece){first, last, bytes, (int32_t)(bytes / sizeof(int32_t))};
}

int nd_exchange_events(const nd_communicator *comm, const nd_exchanged *what, int64_t first_stamp, int64_t last_stamp,
                       int flags, nd_failure *failure) {
    const nd_shared_history *histories = what->histories;
    const int count = what->history_count;
    int32_t length = 0;
    for (const nd_shared_history *shared = histories; shared < histories + count; shared++) {
        const Piece piece = piece_of(comm, shared->bounds, comm->rank);
        for (int64_t stamp = first_stamp; stamp <= last_stamp; stamp++) {
            const int32_t events = count_own(shared->history, stamp), words = words_for(events, piece);
            pack(shared->history, stamp, events, piece, nd_room_for_message(comm, (int64_t)length + words) + length);
            length += words;
        }
    }
    for (const nd_shared_line *shared = what->lines; shared < what->lines + what->line_count; shared++) {
        const Piece piece = elements_of(comm, shared, comm->rank);
        for (int64_t step = first_stamp - 1; step < last_stamp; step++, length += piece.words) {
            int32_t *message = nd_room_for_message(comm, (int64_t)length + piece.words + 1);
            memcpy(message + length, nd_row_at(shared->line, step) + piece.first, piece.bytes);
        }
    }
    flags = nd_exchange_messages(comm, length, flags);
    for (int rank = 0; rank < comm->ranks; rank++) {
        if (rank == comm->rank) continue;
        const int32_t *message = nd_message_from(comm, rank);
        for (const nd_shared_history *shared = histories; shared < histories + count; shared++) {
            const Piece piece = piece_of(comm, shared->bounds, rank);
            for (int64_t stamp = first_stamp; stamp <= last_stamp; stamp++) {
                const int side = rank < comm->rank ? 0 : shared->history.lists_in_slot - 1;
                unpack(message, piece, nd_lists_at(shared->history, stamp) + side, failure);
                message += words_for(*message, piece);
            }
        }
        for (const nd_shared_line *shared = what->lines; shared < what->lines + what->line_count; shared++) {
            const Piece piece = elements_of(comm, shared, rank);
            for (int64_t step = first_stamp - 1; step < last_stamp; step++, message += piece.words)
                memcpy(nd_row_at(shared->line, step) + piece.first, message, piece.bytes);
        }
    }
    return flags;
}
