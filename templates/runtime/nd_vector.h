/* `vec` holds one value for each of ND_LANES neighbouring neurons: 8 doubles with AVX-512, 4 with AVX2 and 2
 * with NEON or SSE2. The operators + - * / and the comparisons work on it as they do on a number. */
#ifndef ND_VECTOR_H
#define ND_VECTOR_H

#include "nd_model.h"

#ifdef ND_SINGLE
#define ND_BY_PRECISION(in_double, in_single) in_single
#else
#define ND_BY_PRECISION(in_double, in_single) in_double
#endif

typedef real vec __attribute__((vector_size(ND_VECTOR_BYTES), may_alias));
/* All ones in the lanes where a condition holds. */
typedef ND_BY_PRECISION(int64_t, int32_t) vec_mask __attribute__((vector_size(ND_VECTOR_BYTES)));
typedef ND_BY_PRECISION(uint64_t, uint32_t) vec_bits __attribute__((vector_size(ND_VECTOR_BYTES)));

#if ND_VECTOR_BYTES > 16
#if __GNUC__ >= 11 && __GNUC__ <= 13 && !defined __clang__
/* These parts take a third of the time that all of immintrin.h does, which is most of a small model's. */
#include <smmintrin.h>
#define _IMMINTRIN_H_INCLUDED
#include <avxintrin.h>

#include <avx2intrin.h>
#include <fmaintrin.h>
#if ND_VECTOR_BYTES == 64
#include <avx512fintrin.h>

#include <avx512dqintrin.h>
#endif
#else
#include <immintrin.h>
#endif
#endif

#if ND_VECTOR_BYTES == 64
#define ND_X86(name) ND_BY_PRECISION(_mm512_##name##_pd, _mm512_##name##_ps)
#elif ND_VECTOR_BYTES == 32
#define ND_X86(name) ND_BY_PRECISION(_mm256_##name##_pd, _mm256_##name##_ps)
#elif defined __aarch64__
#include <arm_neon.h>
#elif defined __SSE2__
#include <emmintrin.h>
#endif

enum { ND_VECTORS = ND_BLOCK / ND_LANES };

#define ND_EACH_LANE(lane) for (int lane = 0; lane < ND_LANES; lane++)
/* Odd steps go backward, and so start on the blocks that are still in the cache. */
#define ND_EACH_BLOCK(block, self, step)                                                                               \
    for (int32_t nd_left = ((self)->end - (self)->begin) / ND_BLOCK, nd_stride = (step)&1 ? -ND_BLOCK : ND_BLOCK,      \
                 block = (step)&1 ? (self)->end - ND_BLOCK : (self)->begin;                                            \
         nd_left; nd_left--, block += nd_stride)
#define ND_UNROLL_ROW _Pragma("GCC unroll 4")
#define ND_UNROLL _Pragma("GCC unroll 16")

ND_INLINE vec vec_load(const real *from) { return *(const vec *)from; }
ND_INLINE void vec_store(real *to, vec x) { *(vec *)to = x; }
ND_INLINE vec vec_of(real x) { return x - (vec){0}; }
ND_INLINE vec vec_select(vec_mask condition, vec chosen, vec otherwise) {
#if ND_VECTOR_BYTES == 32
    return ND_X86(blendv)(otherwise, chosen, (vec)condition);
#else
    return (vec)((condition & (vec_mask)chosen) | (~condition & (vec_mask)otherwise));
#endif
}
ND_INLINE vec vec_from_mask(vec_mask condition) { return (vec)(condition & (vec_mask)vec_of(1)); }

/* The numbers i, i + 1, ... */
ND_INLINE vec vec_count_from(int32_t i) {
    vec offsets;
    ND_EACH_LANE (lane) offsets[lane] = (real)lane;
    return (real)i + offsets;
}

/* A bit for each lane. */
ND_INLINE uint64_t vec_to_bits(vec_mask mask) {
#if ND_VECTOR_BYTES == 64
    return ND_BY_PRECISION(_mm512_movepi64_mask, _mm512_movepi32_mask)((__m512i)mask);
#elif ND_VECTOR_BYTES == 32
    return (uint64_t)ND_X86(movemask)((vec)mask);
#elif defined __SSE2__
    return (uint64_t)ND_BY_PRECISION(_mm_movemask_pd, _mm_movemask_ps)((vec)mask);
#else
    uint64_t bits = 0;
    ND_EACH_LANE (lane) bits |= (uint64_t)(mask[lane] & 1) << lane;
    return bits;
#endif
}

ND_INLINE bool vec_any(vec_mask mask) { return vec_to_bits(mask) != 0; }

/* `before` in the lanes that are held, else `after`. `held` has a bit for each element of the block, whose
 * vector k this is. */
ND_INLINE vec vec_unless_held(uint64_t held, int k, vec after, vec before) {
#if ND_VECTOR_BYTES == 64
    return ND_X86(mask_blend)(held >> k * ND_LANES, after, before);
#else
    enum { BITS = 8 * sizeof(real) };
    const vec_bits word = (vec_bits){0} + (ND_BY_PRECISION(uint64_t, uint32_t))(held >> k * ND_LANES / BITS * BITS);
    /* Two shifts bring each lane's bit to its sign. A shift by lane is slow, but all vectors of a block share it. */
    vec_bits stagger;
    ND_EACH_LANE (lane) stagger[lane] = (unsigned)(ND_LANES - 1 - lane);
    const vec_bits signs = word << stagger << (BITS - ND_LANES - k * ND_LANES % BITS);
#if ND_VECTOR_BYTES == 32
    return ND_X86(blendv)(after, before, (vec)signs);
#else
    return vec_select((vec_mask)signs < 0, before, after);
#endif
#endif
}

ND_INLINE vec_mask vec_is_refractory(const nd_part *self, int32_t i, int64_t step) {
    vec_mask mask;
    ND_EACH_LANE (lane) mask[lane] = -(step < self->refractory_until[i + lane]);
    return mask;
}

/* How many vectors of a block hold anything but padding. */
ND_INLINE int vec_count_in(const nd_part *self, int32_t block) {
    const nd_layout layout = self->layout;
    const int32_t left =
        layout.group == layout.span ? self->last - block : layout.compartments * layout.group - block % layout.span;
    return left >= ND_BLOCK ? ND_VECTORS : (left + ND_LANES - 1) / ND_LANES;
}

/* Spikes are rare, so one test for the whole block comes before finding out which neurons crossed. */
ND_INLINE void vec_fire(nd_part *self, int32_t block, const vec_mask crossed[ND_VECTORS], int64_t step) {
    vec_mask any = crossed[0];
    ND_UNROLL for (int k = 1; k < ND_VECTORS; k++) any |= crossed[k];
    if (__builtin_expect(!vec_any(any), 1)) return;
    uint64_t bits = 0;
    ND_UNROLL for (int k = 0; k < ND_VECTORS; k++) bits |= vec_to_bits(crossed[k]) << k * ND_LANES;
    nd_fire(self, block, bits, step);
}

ND_INLINE void vec_propagator(int n, real h, const vec *A, vec *G_and_F) {
    double matrix[n * n], result[3 * n * n];
    ND_EACH_LANE (lane) {
        for (int k = 0; k < n * n; k++) matrix[k] = A[k][lane];
        nd_propagator(n, h, matrix, result);
        for (int k = 0; k < 2 * n * n; k++) G_and_F[k][lane] = (real)result[k];
    }
}

#include "nd_vector_math.h"
#include "nd_vector_random.h"

#endif
