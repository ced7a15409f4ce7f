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

typedef struct {
    vec_bits neuron, compartment;
    int64_t step;
} vec_counter;

ND_INLINE vec_counter vec_counter_for(int32_t i, int64_t step) {
    vec_bits offsets;
    ND_EACH_LANE (lane) offsets[lane] = (unsigned)lane;
    return (vec_counter){(uint32_t)i + offsets, {0}, step};
}

/* In a compartmental population the lanes are neighbouring cells, or neighbouring compartments of one. */
ND_INLINE vec_counter vec_counter_at(const nd_part *self, int32_t i, int64_t step) {
    const vec_bits lanes = vec_counter_for(0, step).neuron, none = {0};
    const bool across = self->layout.group > 1;
    return (vec_counter){(uint32_t)nd_neuron_of(self->layout, i) + (across ? lanes : none),
                         (uint32_t)nd_compartment_of(self->layout, i) + (across ? none : lanes), step};
}

ND_INLINE vec vec_neurons_at(const nd_part *self, int32_t i) {
    return __builtin_convertvector(vec_counter_at(self, i, 0).neuron, vec);
}

ND_INLINE nd_counter vec_lane_counter(vec_counter at, int lane) {
    return nd_counter_for((int32_t)at.neuron[lane], (int32_t)at.compartment[lane], 0, at.step);
}

typedef struct {
    vec_words half[2];
} vec_random;

ND_INLINE vec_random vec_philox(uint64_t key, vec_words x0, vec_words x1, int64_t step) {
    uint32_t key_0 = (uint32_t)key, key_1 = (uint32_t)(key >> 32);
    vec_words x2 = (vec_words){0} + (uint64_t)step, x3 = x2 >> 32;
#pragma GCC unroll 10
    for (int round = 0; round < ND_PHILOX_ROUNDS; round++) {
        const vec_words p = vec_multiply_low(x0, ND_PHILOX_MULTIPLIER_0);
        const vec_words q = vec_multiply_low(x2, ND_PHILOX_MULTIPLIER_1);
        x0 = q >> 32 ^ x1 ^ key_0, x1 = q;
        x2 = p >> 32 ^ x3 ^ key_1, x3 = p;
        key_0 += ND_PHILOX_BUMP_0;
        key_1 += ND_PHILOX_BUMP_1;
    }
    return (vec_random){{x0 << 32 | (x1 & UINT32_MAX), x2 << 32 | (x3 & UINT32_MAX)}};
}

/* The first or second uniform number of a counter. In single precision it is the double one, rounded. */
ND_INLINE vec vec_uniform_half(uint64_t key, vec_counter at, int half) {
    const vec_words neuron = (vec_words)at.neuron, compartment = (vec_words)at.compartment;
    const vec_words bits = vec_philox(key, neuron, compartment, at.step).half[half];
#ifdef ND_SINGLE
    const vec_words odd = vec_philox(key, neuron >> 32, compartment >> 32, at.step).half[half];
    const vec_bits leading = (vec_bits)(bits >> 32 | (odd & ~(uint64_t)UINT32_MAX));
    const vec u = (__builtin_convertvector((vec_mask)(leading >> 1), vec) + 0.5f) * 0x1p-31f;
    return vec_clamp(u, 0, 1 - 0x1p-24f);
#else
    return (vec)(bits >> 12 | (vec_bits)vec_of(1)) - (1 - 0x1p-53);
#endif
}

ND_INLINE vec vec_uniform(uint64_t key, vec_counter at) { return vec_uniform_half(key, at, 0); }

/* Box and Muller's sqrt(-2 log u) cos(2 pi v). */
ND_INLINE vec vec_normal(uint64_t key, vec_counter at) {
    const vec quarters = 4 * vec_uniform_half(key, at, 1), rounded = quarters + ND_ROUNDER;
    const vec angle = (quarters - (rounded - ND_ROUNDER)) * (real)1.5707963267948966;
    const vec radius = vec_sqrt(-2 * vec_log_of_ordinary(vec_uniform(key, at)));
    return radius * vec_sine_of_quarter_turns((vec_bits)rounded + 1, angle);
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

/* The same for a mean that all neurons share. */
ND_INLINE vec vec_poisson_from(uint64_t key, vec_counter at, const nd_poisson_table *table) {
    if (!(table->mean >= 0 && table->mean <= ND_POISSON_SMALL_MEAN))
        return vec_poisson(key, at, vec_of((real)table->mean));
    const vec u = vec_uniform(key, at);
    vec_mask count = {0}; /* a comparison gives -1, and whole numbers add without delay */
    const real *terms = table->cumulative;
    do {
        ND_UNROLL for (int k = 0; k < ND_POISSON_BATCH; k++) count -= u > terms[k];
        terms += ND_POISSON_BATCH;
    } while (terms < table->cumulative + table->likely_terms || vec_any(u > terms[-1]));
    return (vec)(count | (vec_mask)vec_of(ND_ROUNDER)) - ND_ROUNDER;
}

#endif
