/* The draws of nd_random.h, for a vector of neurons at once. */
#ifndef ND_VECTOR_RANDOM_H
#define ND_VECTOR_RANDOM_H

/* Each 32-bit word of Philox sits in the low half of a 64-bit lane, where the multiplier reads it. */
typedef uint64_t vec_words __attribute__((vector_size(ND_VECTOR_BYTES)));

ND_INLINE vec_words vec_multiply_low(vec_words x, uint32_t factor) {
#if ND_VECTOR_BYTES == 64
    return (vec_words)_mm512_mul_epu32((__m512i)x, _mm512_set1_epi64(factor));
#elif ND_VECTOR_BYTES == 32
    return (vec_words)_mm256_mul_epu32((__m256i)x, _mm256_set1_epi64x(factor));
#elif defined __aarch64__
    return (vec_words)vmull_n_u32(vmovn_u64((uint64x2_t)x), factor);
#elif defined __SSE2__
    return (vec_words)_mm_mul_epu32((__m128i)x, _mm_set1_epi64x(factor));
#else
    return (x & UINT32_MAX) * factor;
#endif
}

/* With AVX-512 a shift would compete with the multiplier for its port, and a shuffle does not. */
ND_INLINE vec_words vec_high_word(vec_words x) {
#if ND_VECTOR_BYTES == 64
    return (vec_words)_mm512_shuffle_epi32((__m512i)x, _MM_PERM_CDAB);
#else
    return x >> 32;
#endif
}

/* As many vectors of words as keep the multipliers busy, and how many make a `vec` of draws. */
enum { ND_SIDE_BY_SIDE = ND_VECTOR_BYTES > 16 ? 4 : 2, ND_WORDS = sizeof(uint64_t) / sizeof(real) };

typedef struct {
    vec_bits neuron, compartment;
    int64_t step;
} vec_counter;

ND_INLINE vec_counter vec_counter_for(int32_t i, int64_t step) {
    vec_bits offsets;
    ND_EACH_LANE (lane) offsets[lane] = (unsigned)lane;
    return (vec_counter){(uint32_t)i + offsets, {0}, step};
}

ND_INLINE nd_counter vec_lane_counter(vec_counter at, int lane) {
    return nd_counter_for((int32_t)at.neuron[lane], (int32_t)at.compartment[lane], 0, at.step);
}

typedef struct {
    vec_words half[2];
} vec_random;

/* Each round waits for a multiplication, so n vectors go through the rounds side by side. A product's high word meets
 * this round's key, and its low word the next round's, so one operation serves for both. */
ND_INLINE void vec_philox(int n, uint64_t key, vec_words *x0, vec_words *x1, int64_t step, vec_random *bits) {
    uint32_t key_0 = (uint32_t)key, key_1 = (uint32_t)(key >> 32);
    vec_words x2[ND_SIDE_BY_SIDE], x3[ND_SIDE_BY_SIDE];
    ND_UNROLL for (int j = 0; j < n; j++) x2[j] = (vec_words){0} + (uint64_t)step, x3[j] = x2[j] >> 32;
#pragma GCC unroll 10
    for (int round = 0; round < ND_PHILOX_ROUNDS; round++) {
        ND_UNROLL for (int j = 0; j < n; j++) {
            vec_words p = vec_multiply_low(x0[j], ND_PHILOX_MULTIPLIER_0);
            vec_words q = vec_multiply_low(x2[j], ND_PHILOX_MULTIPLIER_1);
            if (round % 2 == 0) {
                q ^= (uint64_t)key_0 << 32 | (uint32_t)(key_0 + ND_PHILOX_BUMP_0);
                p ^= (uint64_t)key_1 << 32 | (uint32_t)(key_1 + ND_PHILOX_BUMP_1);
            }
            x0[j] = vec_high_word(q) ^ x1[j], x1[j] = q;
            x2[j] = vec_high_word(p) ^ x3[j], x3[j] = p;
        }
        key_0 += ND_PHILOX_BUMP_0;
        key_1 += ND_PHILOX_BUMP_1;
    }
    ND_UNROLL for (int j = 0; j < n; j++) bits[j] =
        (vec_random){{x0[j] << 32 | (x1[j] & UINT32_MAX), x2[j] << 32 | (x3[j] & UINT32_MAX)}};
}

/* The two uniform numbers of each of n counters. In single precision they are the double ones, rounded. */
ND_INLINE void vec_uniform_pairs(int n, uint64_t key, const vec_counter *at, vec (*pairs)[2]) {
    vec_words x0[ND_SIDE_BY_SIDE], x1[ND_SIDE_BY_SIDE];
    vec_random bits[ND_SIDE_BY_SIDE];
    ND_UNROLL for (int j = 0; j < n * ND_WORDS; j++) {
        x0[j] = (vec_words)at[j / ND_WORDS].neuron >> 32 * (j % ND_WORDS);
        x1[j] = (vec_words)at[j / ND_WORDS].compartment >> 32 * (j % ND_WORDS);
    }
    vec_philox(n * ND_WORDS, key, x0, x1, at->step, bits);
    ND_UNROLL for (int j = 0; j < 2 * n; j++) {
#ifdef ND_SINGLE
        const vec_words even = bits[j / 2 * 2].half[j % 2], odd = bits[j / 2 * 2 + 1].half[j % 2];
        const vec_bits leading = (vec_bits)(even >> 32 | (odd & ~(uint64_t)UINT32_MAX));
        const vec u = (__builtin_convertvector((vec_mask)(leading >> 1), vec) + 0.5f) * 0x1p-31f;
        pairs[j / 2][j % 2] = vec_clamp(u, 0, 1 - 0x1p-24f);
#else
        pairs[j / 2][j % 2] = (vec)(bits[j / 2].half[j % 2] >> 12 | (vec_bits)vec_of(1)) - (1 - 0x1p-53);
#endif
    }
}

ND_INLINE vec vec_uniform(uint64_t key, vec_counter at) {
    vec pair[2];
    vec_uniform_pairs(1, key, &at, &pair);
    return pair[0];
}

/* Box and Muller's sqrt(-2 log u) cos(2 pi v). */
ND_INLINE vec vec_box_muller(vec u, vec v) {
    const vec quarters = 4 * v, rounded = quarters + ND_ROUNDER;
    const vec angle = (quarters - (rounded - ND_ROUNDER)) * (real)1.5707963267948966;
    return vec_sqrt(-2 * vec_log_of_ordinary(u)) * vec_sine_of_quarter_turns((vec_bits)rounded + 1, angle);
}

ND_INLINE vec vec_normal(uint64_t key, vec_counter at) {
    vec pair[2];
    vec_uniform_pairs(1, key, &at, &pair);
    return vec_box_muller(pair[0], pair[1]);
}

static inline vec vec_bounded_normal(uint64_t key, vec_counter at, vec mean, vec sd, vec low, vec high) {
    vec x = mean + vec_abs(sd) * vec_normal(~key, at);
    ND_PATCH(x, ~((low <= x) & (x <= high)),
             nd_bounded_normal(key, vec_lane_counter(at, lane), mean[lane], sd[lane], low[lane], high[lane]));
    return x;
}

static inline vec vec_poisson(uint64_t key, vec_counter at, vec mean) {
    const vec_mask small = (mean >= 0) & (mean <= (real)ND_POISSON_SMALL_MEAN);
    const vec u = vec_uniform(key, at), rate = vec_select(small, mean, vec_of(0));
    vec term = vec_exp(-rate), cumulative = term, count = {0};
    /* Rounding can leave the sum just short of u, so a lane also ends when its terms stop counting. */
    vec_mask open = u > cumulative;
    for (int k = 1; vec_any(open); k++) {
        count += vec_from_mask(open);
        term *= rate * (1 / (real)k);
        open &= (u > cumulative + term) & (cumulative + term > cumulative);
        cumulative += term;
    }
    ND_PATCH(count, ~small, nd_poisson(key, vec_lane_counter(at, lane), mean[lane]));
    return count;
}

static inline vec vec_binomial(uint64_t key, vec_counter at, vec trials, vec p) {
    vec count;
    ND_EACH_LANE (lane) count[lane] = (real)nd_binomial(key, vec_lane_counter(at, lane), trials[lane], p[lane]);
    return count;
}

#endif
