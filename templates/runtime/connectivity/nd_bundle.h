/* A bundle: one worker's synapses of several projections that have one source population and one handler.
 *
 * Where each synapse has its own delay, few of a projection's row are due in any one step, and fetching them costs more
 * than delivering them. So a bundle has one row for all its projections. A row is a chain of pieces, one for each step
 * of delay. A piece is the count of the next piece, then each of its arrays, and then its targets. */
#ifndef ND_BUNDLE_H
#define ND_BUNDLE_H

#include "nd_synapses.h"

#pragma GCC visibility push(hidden)

/* A target is an element on a page, and a page is a stretch of one projection's targets. */
enum { ND_PAGE = 256, ND_MOST_PAGES = 256 };
typedef uint16_t nd_paged_target; /* page * ND_PAGE + element */

typedef struct {
    char *start;
    int32_t count; /* ND_NONE past the end of a row */
    int32_t source;
} nd_piece;

typedef struct {
    int32_t first_source, sources;
    int arrays, post_arrays;
    int64_t shortest_delay, longest_delay, bytes;
    nd_piece *rows; /* the first piece of each */
    char *pieces;
    real *(*post)[ND_MOST_PAGES]; /* for each of the targets' arrays, where each page begins in it */
    const void **constants;       /* of each page's projection */
} nd_bundle;

#ifndef __CUDACC__
ND_INLINE int64_t nd_piece_bytes(int64_t count, int arrays) {
    return (int64_t)sizeof(int64_t) +
           (count * (int64_t)((size_t)arrays * sizeof(real) + sizeof(nd_paged_target)) + 7) / 8 * 8;
}

ND_INLINE real *nd_values_in(nd_piece piece, int array) {
    return (real *)(piece.start + sizeof(int64_t)) + (int64_t)array * piece.count;
}

ND_INLINE nd_paged_target *nd_targets_in(nd_piece piece, int arrays) {
    return (nd_paged_target *)nd_values_in(piece, arrays);
}

ND_INLINE nd_piece nd_first_piece(const nd_bundle *bundle, int32_t source) {
    const uint32_t row = (uint32_t)(source - bundle->first_source);
    return row < (uint32_t)bundle->sources ? bundle->rows[row] : (nd_piece){NULL, ND_NONE, source};
}

ND_INLINE nd_piece nd_piece_after(nd_piece piece, int arrays) {
    return (nd_piece){piece.start + nd_piece_bytes(piece.count, arrays), *(const int32_t *)piece.start, piece.source};
}

ND_INLINE void nd_prefetch_piece(nd_piece piece, int arrays) {
    for (int64_t at = 0, bytes = nd_piece_bytes(piece.count, arrays) + 63; at < bytes; at += 64)
        __builtin_prefetch(piece.start + at);
}

/* As nd_group, with the targets' addresses in one of their arrays. */
typedef struct {
    real *at[ND_GROUP];
} nd_addresses;

ND_INLINE nd_addresses nd_addresses_of(real *const *pages, const nd_paged_target *targets) {
    nd_addresses found;
    ND_UNROLL_GROUP for (int n = 0; n < ND_GROUP; n++) {
        uint64_t target = targets[n];
        __asm__("" : "+r"(target)); /* or the C compiler would load each byte by itself */
        found.at[n] = pages[target / ND_PAGE] + target % ND_PAGE;
        __asm__("" : "+r"(found.at[n])); /* or the C compiler would put the addition off */
    }
    __asm__ volatile("" ::: "memory");
    return found;
}
#endif

#pragma GCC visibility pop

#endif
