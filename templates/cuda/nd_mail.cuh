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

ND_DEVICE nd_mailbox_pair &nd_mailboxes_of(nd_self *self, int pair, int32_t element) {
    return self->mailboxes[(int64_t)pair * self->neurons.end + element];
}

ND_DEVICE uint32_t &nd_mailbox(nd_self *self, int box, int32_t element) {
    return nd_mailboxes_of(self, box / 2, element).head[box % 2];
}

/* As one vector, which takes a single instruction. */
ND_DEVICE void nd_store_letter(uint32_t number, nd_letter letter) {
    ((ulonglong2 *)nd_here.launch.post.letters)[number] =
        make_ulonglong2(__double_as_longlong(letter.value), letter.link);
}

ND_DEVICE nd_letter nd_load_letter(uint32_t number) {
    const ulonglong2 words = ((const ulonglong2 *)nd_here.launch.post.letters)[number];
    return {__longlong_as_double(words.x), words.y};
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
    nd_store_letter(number, {value, envelope.key << nd_here.launch.post.number_bits | next});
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

enum { ND_IN_HAND = 8 };

/* The next few letters to be read, in order and in registers. A letter's `link` is its order here. */
struct nd_hand {
    nd_letter letters[ND_IN_HAND];
};

/* Goes through a list from `next` on, but not past `most` letters, and keeps the least that are not below `from`. Gives
 * how many it saw that are not. */
ND_DEVICE uint32_t nd_pick_letters(nd_hand &hand, uint32_t &next, uint32_t most, uint64_t from) {
#pragma unroll
    for (int n = 0; n < ND_IN_HAND; n++) hand.letters[n] = {0, UINT64_MAX};
    uint32_t seen = 0;
    while (next && seen < most) {
        nd_letter letter = nd_load_letter(next);
        const uint32_t number = next;
        next = (uint32_t)(letter.link & nd_number_mask());
        letter.link = nd_order_of(letter.link, number);
        if (letter.link < from) continue;
        seen++;
#pragma unroll
        for (int n = 0; n < ND_IN_HAND; n++) {
            const nd_letter held = hand.letters[n];
            if (letter.link < held.link) hand.letters[n] = letter, letter = held;
        }
    }
    return seen;
}

/* Calls `body` with the value of each letter from `head` on, in order. One pass through the list picks a handful, and
 * is mostly enough. A very long list is sorted in memory first. */
template <typename Body> ND_DEVICE void nd_read_letters(uint32_t head, Body body) {
    enum { VERY_LONG = 256 };
    bool is_sorted = false;
    for (uint64_t from = 0; head;) {
        nd_hand hand;
        uint32_t next = head;
        const uint32_t seen = nd_pick_letters(hand, next, is_sorted ? (uint32_t)ND_IN_HAND : (uint32_t)VERY_LONG, from);
        if (next && !is_sorted) {
            head = nd_sort_letters(head);
            is_sorted = true;
            continue;
        }
        head = is_sorted ? next : seen > ND_IN_HAND ? head : 0;
        from = hand.letters[ND_IN_HAND - 1].link + 1;
        for (uint32_t count = seen < ND_IN_HAND ? seen : (uint32_t)ND_IN_HAND; count; count--) {
            body(hand.letters[0].value);
#pragma unroll
            for (int n = 1; n < ND_IN_HAND; n++) hand.letters[n - 1] = hand.letters[n];
        }
    }
}

/* Gives its head. */
ND_DEVICE uint32_t nd_empty_mailbox(nd_self *self, int box, int32_t element) {
    const uint32_t head = nd_mailbox(self, box, element);
    if (head) nd_mailbox(self, box, element) = 0;
    return head;
}

/* The array to which a mailbox's letters are added. */
struct nd_addressee {
    int array;
    bool may_be_infinite;
};

ND_DEVICE void nd_add_mailbox(nd_self *self, int64_t step, nd_addressee to, int32_t i, uint32_t head) {
    if (!head) return;
    real sum = self->own[to.array][i];
    nd_read_letters(head, [&](double value) { sum = (real)(sum + value); });
    self->own[to.array][i] = sum;
    if (to.may_be_infinite) nd_watch_for_nan(self, step, sum);
    else nd_watch(self, step, sum);
}

ND_DEVICE void nd_add_letters(nd_self *self, int64_t step, int box, nd_addressee to) {
    nd_each_element(self, step,
                    [&](int32_t i, int32_t) { nd_add_mailbox(self, step, to, i, nd_empty_mailbox(self, box, i)); });
}

/* The same for the mailboxes `box` and `box` + 1, which are a pair. */
ND_DEVICE void nd_add_letters(nd_self *self, int64_t step, int box, nd_addressee first, nd_addressee second) {
    nd_each_element(self, step, [&](int32_t i, int32_t) {
        const nd_mailbox_pair pair = nd_mailboxes_of(self, box / 2, i);
        if (pair.head[0] || pair.head[1]) nd_mailboxes_of(self, box / 2, i) = {};
        nd_add_mailbox(self, step, first, i, pair.head[0]);
        nd_add_mailbox(self, step, second, i, pair.head[1]);
    });
}

/* The synapses that nd_notify_targets has announced to this thread's element. */
template <typename Body> ND_DEVICE void nd_each_arrival_in_order(nd_self *self, int64_t step, int box, Body body) {
    nd_each_element(self, step, [&](int32_t i, int32_t) {
        nd_read_letters(nd_empty_mailbox(self, box, i),
                        [&](double k) { body((int64_t)k, nd_source_of(&self->stored, (int64_t)k)); });
    });
}

#pragma GCC visibility pop

#endif
