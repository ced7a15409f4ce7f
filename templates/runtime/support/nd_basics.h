/* What every part of the runtime needs, on a CPU or a GPU: whole numbers, steps and ranges. */
#ifndef ND_BASICS_H
#define ND_BASICS_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "nd_config.h"
#include "nd_types.h"

/* Functions marked with one of these also run on a GPU. */
#ifdef __CUDACC__
#define ND_INLINE static inline __host__ __device__
#define ND_PORTABLE static inline __device__
#define ND_HELPER ND_PORTABLE
#define ND_INLINE_HELPER ND_PORTABLE
#else
#define ND_INLINE static inline __attribute__((always_inline))
#define ND_PORTABLE
#define ND_HELPER static
#define ND_INLINE_HELPER ND_INLINE
#endif

/* Before a short loop whose length is known once its function is inlined. */
#if defined __CUDACC__
#define ND_UNROLL
#elif defined __clang__ /* which would unroll by a number before it knows how many turns there are */
#define ND_UNROLL _Pragma("clang loop unroll(full)")
#pragma clang diagnostic ignored "-Wpass-failed"
#else
#define ND_UNROLL _Pragma("GCC unroll 32")
#endif

/* For a function whose time does not matter. It is optimised for size, which shortens the first compilation. So is
 * whatever follows a call to it, so no function with a hot loop may call one. */
#define ND_RARE __attribute__((cold))

enum { ND_CACHE_LINE = 64 };
enum { ND_NONE = -1 };

/* Allows for the rounding of a formula such as 0.8 * N. */
ND_INLINE bool nd_is_whole(double x) { return isfinite(x) && fabs(x - rint(x)) <= 1e-9 + 1e-13 * fabs(x); }

/* ---- Steps ---- */

#define ND_MOST_STEPS ((int64_t)1 << 40)

/* The nudge sends a time halfway between steps up, however its quotient was rounded. */
#define ND_HALF_A_STEP (0.5 + 1e-9)

/* -1 if the time is negative or out of reach. */
ND_INLINE int64_t nd_in_steps(double time, double dt) {
    const double steps = time / dt;
    return steps >= 0 && steps < (double)ND_MOST_STEPS ? (int64_t)(steps + ND_HALF_A_STEP) : -1;
}

ND_INLINE int64_t nd_period_in_steps(double period, double dt) {
    return period == INFINITY ? ND_MOST_STEPS : nd_in_steps(period, dt);
}

/* ---- Ranges of neurons ---- */

ND_INLINE int32_t nd_range_member(nd_range range, int64_t k) { return (int32_t)(range.first + k * range.stride); }

/* One past the last member. */
ND_INLINE int32_t nd_range_end(nd_range range) {
    return range.count ? nd_range_member(range, range.count - 1) + 1 : (int32_t)range.first;
}

ND_INLINE bool nd_range_has(nd_range range, int64_t index) {
    return range.first <= index && index <= range.first + (range.count - 1) * range.stride &&
           (range.stride == 1 || (index - range.first) % range.stride == 0);
}

/* How many members of the range lie below `index`. */
ND_INLINE int64_t nd_range_below(nd_range range, int64_t index) {
    const int64_t below = index <= range.first ? 0 : (index - range.first + range.stride - 1) / range.stride;
    return below < range.count ? below : range.count;
}

#endif
