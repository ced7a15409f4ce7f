/* Delivery in the CPU's order, with work in proportion to the events.
 *
 * A sum of unequal numbers depends on their order, so atomic additions would not repeat. Instead each synapse that an
 * event reaches posts a letter, which one atomic exchange puts at the head of its target's mailbox. In the next stage
 * the target's thread sorts its few letters by their keys, and reads them in that order. A key counts the handler, then
 * the event's age from the oldest, and then its source. Letters with equal keys have their synapses' order.
 */
#ifndef ND_MAIL_CUH
#define ND_MAIL_CUH

#include "nd_synapses.cuh"

#pragma GCC visibility push(hidden)

ND_DEVICE uint64_t nd_number_mask() { return ((uint64_t)1 << nd_here.launch.post.number_bits) - 1; }

ND_DEVICE uint32_t &nd_mailbox(nd_self *self, int box, int32_t element) {
    return self->mailboxes[(int64_t)box * self->neurons.end + element];
}

/* ---- Sending ---- */

/* One thread does so, in a stage in which no letters are posted or read. */
ND_DEVICE void nd_forget_letters(nd_self *, int64_t) {
    if (!nd_thread()) nd_here.launch.progress->letters = 0;
}

/* What a synapse needs in order to post its letters. */
struct nd_envelope {
    uint64_t key;
    uint32_t first_letter;
};

ND_DEVICE void nd_post(nd_self *self, nd_envelope envelope, int nth, int box, int32_t element, double value) {
    const uint32_t number = envelope.first_letter + nth, next = atomicExch(&nd_mailbox(self, box, element), number);
    nd_here.launch.post.letters[number] = {value, envelope.key << nd_here.launch.post.number_bits | next};
}

/* As nd_each_arrival, with an envelope for that many letters. */
template <typename Body> ND_DEVICE void nd_each_sender(nd_self *self, int64_t step, int letters, Body body) {
    const auto find = [&](int32_t neuron, int64_t delay, int64_t nth) {
        nd_piece_of_row piece = nd_arriving_piece(neuron, delay, nth);
        if (!piece.count) return piece;
        const nd_way &way = nd_way_here.way;
        const int64_t first = nd_first_source(&way.rows), sources = nd_last_source(&way.rows) - first;
        const unsigned long long wanted = (unsigned long long)piece.count * letters;
        piece.key = way.first_key + ((way.longest_delay - delay) * sources + neuron - first) * way.pieces + nth;
        piece.first_letter = 1 + atomicAdd(&nd_here.launch.progress->letters, wanted);
        if (piece.first_letter - 1 + wanted > nd_here.launch.post.capacity) {
            nd_raise_fault(self, ND_TOO_MANY_EVENTS, 0, 0, step);
            piece.count = 0;
        }
        return piece;
    };
    nd_each_piece(step, find, [&](const nd_piece_of_row &piece, int32_t n) {
        const nd_envelope envelope = {piece.key, (uint32_t)(piece.first_letter + (int64_t)n * letters)};
        nd_arrive(piece, n, [&](int64_t k, int32_t source) { body(k, source, envelope); });
    });
}

/* For a handler that does more than add: each synapse sends its own number, and its target's thread runs the handler.
 */
ND_DEVICE void nd_notify_targets(nd_self *self, int64_t step, int box) {
    nd_each_sender(self, step, 1, [&](int64_t k, int32_t, nd_envelope envelope) {
        nd_post(self, envelope, 0, box, nd_target(&self->stored, k), (double)k);
    });
}

/* ---- Reading ---- */

/* A letter's key and number as one, by which it is sorted. */
ND_DEVICE uint64_t nd_order_of(uint64_t link, uint32_t number) { return (link & ~nd_number_mask()) | number; }

/* Merges runs of 1, 2, 4, ... letters, by changing their links. Gives the new head. */
static inline __device__ uint32_t nd_sort_letters(uint32_t head) {
    nd_letter *letters = nd_here.launch.post.letters;
    const uint64_t mask = nd_number_mask();
    const auto after = [&](uint32_t number) { return (uint32_t)(letters[number].link & mask); };
    const auto order = [&](uint32_t number) { return nd_order_of(letters[number].link, number); };
    const auto link = [&](uint32_t number, uint32_t next) {
        letters[number].link = nd_order_of(letters[number].link, next);
    };
    for (uint64_t run = 1;; run *= 2) {
        uint32_t tail = 0, merges = 0;
        for (uint32_t first = head, second = head; first; first = second, merges++) {
            uint64_t in_first = 0;
            for (; second && in_first < run; in_first++) second = after(second);
            for (uint64_t in_second = run; in_first || (second && in_second);) {
                const bool takes_first = in_first && (!second || !in_second || order(first) < order(second));
                const uint32_t taken = takes_first ? first : second;
                if (takes_first) first = after(first), in_first--;
                else second = after(second), in_second--;
                if (tail) link(tail, taken);
                else head = taken;
                tail = taken;
            }
        }
        link(tail, 0);
        if (merges == 1) return head;
    }
}

/* Calls `body` with the value of each letter from `head` on, in order. A few are sorted in registers. */
template <typename Body> ND_DEVICE void nd_read_letters(uint32_t head, Body body) {
    enum { FEW = 8 };
    const nd_letter *letters = nd_here.launch.post.letters;
    uint64_t orders[FEW];
    double values[FEW];
#pragma unroll
    for (int n = 0; n < FEW; n++) orders[n] = UINT64_MAX, values[n] = 0;
    uint32_t next = head;
    int count = 0;
    for (; next && count < FEW; count++) {
        const nd_letter letter = letters[next];
        uint64_t order = nd_order_of(letter.link, next);
        double value = letter.value;
        next = (uint32_t)(letter.link & nd_number_mask());
#pragma unroll
        for (int n = 0; n < FEW; n++)
            if (order < orders[n]) {
                const nd_letter later = {values[n], orders[n]};
                values[n] = value, orders[n] = order;
                value = later.value, order = later.link;
            }
    }
    if (next) next = nd_sort_letters(head), count = 0;
    while (next || count) {
        double value = values[0];
        if (next) {
            const nd_letter letter = letters[next];
            value = letter.value;
            next = (uint32_t)(letter.link & nd_number_mask());
        } else {
            count--;
#pragma unroll
            for (int n = 1; n < FEW; n++) values[n - 1] = values[n];
        }
        body(value);
    }
}

/* Empties the mailbox of this thread's element, and calls `body` if there was anything in it. */
template <typename Body> ND_DEVICE void nd_open_mailbox(nd_self *self, int64_t step, int box, Body body) {
    nd_each_element(self, step, [&](int32_t i, int32_t) {
        const uint32_t head = nd_mailbox(self, box, i);
        if (!head) return;
        nd_mailbox(self, box, i) = 0;
        body(i, head);
    });
}

template <int array, bool may_be_infinite> ND_DEVICE void nd_add_letters(nd_self *self, int64_t step, int box) {
    nd_open_mailbox(self, step, box, [&](int32_t i, uint32_t head) {
        real sum = self->own[array][i];
        nd_read_letters(head, [&](double value) { sum = (real)(sum + value); });
        self->own[array][i] = sum;
        if (may_be_infinite) nd_watch_for_nan(self, step, sum);
        else nd_watch(self, step, sum);
    });
}

/* The synapses that nd_notify_targets has announced to this thread's element. */
template <typename Body> ND_DEVICE void nd_each_arrival_in_order(nd_self *self, int64_t step, int box, Body body) {
    nd_open_mailbox(self, step, box, [&](int32_t, uint32_t head) {
        nd_read_letters(head, [&](double k) { body((int64_t)k, nd_source_of(&self->stored, (int64_t)k)); });
    });
}

#pragma GCC visibility pop

#endif
