/* Bitmaps, in words of 64 bits. */
#ifndef ND_BITMAP_H
#define ND_BITMAP_H

#include "nd_basics.h"

#ifndef __CUDACC__
static inline void nd_set_bit(uint64_t *words, int64_t bit) { words[bit >> 6] |= (uint64_t)1 << (bit & 63); }

/* Walks the set bits first .. last - 1 of a bitmap. Most words are empty, so it first finds, without a branch, the
 * busy ones in a group of 64 words. */
typedef struct {
    const uint64_t *words;
    uint64_t bits, busy; /* those still to come in this word, and in this group */
    int32_t word, group, first, last;
} nd_bit_walk;

static inline nd_bit_walk nd_walk_bits(const uint64_t *words, int32_t first, int32_t last) {
    return (nd_bit_walk){.words = words, .group = first / 64 - 64, .first = first, .last = first < last ? last : 0};
}

static inline bool nd_next_bit(nd_bit_walk *walk, int32_t *found) {
    while (!walk->bits) {
        while (!walk->busy) {
            walk->group += 64;
            const int64_t left = ((int64_t)walk->last + 63) / 64 - walk->group;
            if (left <= 0) return false;
            const uint64_t *words = walk->words + walk->group, count = (uint64_t)(left < 64 ? left : 64);
            for (uint64_t k = 0; k < count; k++) walk->busy |= (uint64_t)(words[k] != 0) << k;
        }
        walk->word = walk->group + __builtin_ctzll(walk->busy);
        walk->busy &= walk->busy - 1;
        walk->bits = walk->words[walk->word] & UINT64_MAX << (walk->word == walk->first / 64 ? walk->first % 64 : 0);
    }
    *found = walk->word * 64 + __builtin_ctzll(walk->bits);
    walk->bits &= walk->bits - 1;
    return *found < walk->last;
}
#endif

#endif
