/* `vec` holds one value for each of ND_LANES neighbouring neurons: 8 doubles with AVX-512, 4 with AVX2 and 2
 * with NEON or SSE2. The operators + - * / and the comparisons work on it as they do on a number. */
#ifndef ND_VECTOR_H
#define ND_VECTOR_H

#include "nd_functions.h"
#include "nd_lanes.h"
#include "nd_random.h"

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

#define ND_EACH_LANE(lane) for (int lane = 0; lane < ND_LANES; lane++)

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
