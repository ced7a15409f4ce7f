/* The random choices from which connection rules are made. */
#ifndef ND_CHOICES_H
#define ND_CHOICES_H

#include "../support/nd_random.h"

#pragma GCC visibility push(hidden)

enum { ND_SHUFFLE_ROUNDS = 8 };

/* The numbers that one neuron, its `owner`, draws in order. */
typedef struct {
    uint64_t key;
    int32_t owner;
    int64_t drawn;
    uint64_t halves[2][ND_BATCH];
} nd_sequence;

void nd_refill(nd_sequence *sequence, int64_t first); /* in rules.c */

static inline uint64_t nd_next_bits(nd_sequence *sequence) {
    const uint64_t n = (uint64_t)sequence->drawn++;
    if (n % (2 * ND_BATCH) == 0) nd_refill(sequence, (int64_t)(n / 2));
    return sequence->halves[n % 2][n / 2 % ND_BATCH];
}

static inline int64_t nd_below(uint64_t bits, int64_t count) {
    __extension__ typedef unsigned __int128 Wide;
    return (int64_t)((Wide)bits * (uint64_t)count >> 64);
}

static inline int64_t nd_next_below(nd_sequence *sequence, int64_t count) {
    return nd_below(nd_next_bits(sequence), count);
}

/* A random order of 0 .. count - 1 that needs no memory: a Feistel network over the next power of four,
 * applied again until its result is in range. */
typedef struct {
    uint64_t keys[ND_SHUFFLE_ROUNDS], count;
    int half_bits;
} nd_shuffle;

static inline nd_shuffle nd_shuffle_of(nd_sequence *sequence, int64_t count) {
    nd_shuffle shuffle = {.count = (uint64_t)count, .half_bits = 3};
    while ((uint64_t)1 << 2 * shuffle.half_bits < shuffle.count) shuffle.half_bits++;
    for (int round = 0; round < ND_SHUFFLE_ROUNDS; round++) shuffle.keys[round] = nd_next_bits(sequence);
    return shuffle;
}

static inline int64_t nd_shuffled(const nd_shuffle *shuffle, int64_t index) {
    const int bits = shuffle->half_bits;
    uint64_t x = (uint64_t)index;
    do {
        uint64_t left = x >> bits, right = x & (((uint64_t)1 << bits) - 1);
        for (int round = 0; round < ND_SHUFFLE_ROUNDS; round++) {
            uint64_t mixed = (right + shuffle->keys[round]) * 0xBF58476D1CE4E5B9u;
            mixed = (mixed ^ mixed >> 32) * 0x94D049BB133111EBu;
            const uint64_t next = left ^ mixed >> (64 - bits);
            left = right;
            right = next;
        }
        x = left << bits | right;
    } while (x >= shuffle->count);
    return (int64_t)x;
}

#pragma GCC visibility pop

#endif
