/* Counter-based random numbers: Philox4x32-10 (Salmon et al. 2011).
 *
 * A draw is a pure function of a key (the seed and the stream) and a counter (the neuron or synapse, and the step).
 * Each place in the model that draws has a stream of its own. Nothing is kept between draws, so it does not matter who
 * draws, or when.
 */
#ifndef ND_RANDOM_H
#define ND_RANDOM_H

#include <string.h>

#include "nd_basics.h"

#pragma GCC visibility push(hidden)

#define ND_PHILOX_ROUNDS 10
#define ND_PHILOX_MULTIPLIER_0 0xD2511F53u
#define ND_PHILOX_MULTIPLIER_1 0xCD9E8D57u
#define ND_PHILOX_BUMP_0 0x9E3779B9u
#define ND_PHILOX_BUMP_1 0xBB67AE85u

typedef struct {
    uint32_t word[4];
} nd_counter;

/* `other` is a synapse's source or a compartment. A step has 40 bits, and a duplicate's number 24. */
ND_INLINE nd_counter nd_counter_for(int32_t neuron, int32_t other, uint32_t copy, int64_t step) {
    const nd_counter counter = {
        {(uint32_t)neuron, (uint32_t)other, (uint32_t)step, (uint32_t)(step >> 32) | copy << 8}};
    return counter;
}

/* 128 random bits, which depend only on the key and the counter: Philox4x32-10 (Salmon et al. 2011). */
ND_INLINE nd_counter nd_philox(uint64_t key, nd_counter x) {
    uint32_t key_0 = (uint32_t)key, key_1 = (uint32_t)(key >> 32);
#ifndef __CUDACC__
#pragma GCC unroll 10
#endif
    for (int round = 0; round < ND_PHILOX_ROUNDS; round++) {
        const uint64_t p = (uint64_t)ND_PHILOX_MULTIPLIER_0 * x.word[0];
        const uint64_t q = (uint64_t)ND_PHILOX_MULTIPLIER_1 * x.word[2];
        const nd_counter next = {{(uint32_t)(q >> 32) ^ x.word[1] ^ key_0, (uint32_t)q,
                                  (uint32_t)(p >> 32) ^ x.word[3] ^ key_1, (uint32_t)p}};
        x = next;
        key_0 += ND_PHILOX_BUMP_0;
        key_1 += ND_PHILOX_BUMP_1;
    }
    return x;
}

ND_INLINE uint64_t nd_random_half(nd_counter bits, int half) {
    return (uint64_t)bits.word[2 * half] << 32 | bits.word[2 * half + 1];
}

/* The key of one stream of a block. Stream -1 is that of a projection's rule. */
ND_INLINE uint64_t nd_stream(uint64_t seed, int block, int stream) {
    return nd_random_half(nd_philox(seed, nd_counter_for(block, stream, 0, 0)), 0);
}

/* Strictly between 0 and 1. */
ND_INLINE double nd_unit_interval(uint64_t bits) {
    const uint64_t from_1_to_2 = bits >> 12 | 0x3FF0000000000000u;
    double x;
    memcpy(&x, &from_1_to_2, sizeof x);
    return x - (1 - 0x1p-53);
}

ND_INLINE double nd_uniform(uint64_t key, nd_counter counter) {
    return nd_unit_interval(nd_random_half(nd_philox(key, counter), 0));
}

#ifndef __CUDACC__ /* which includes random.c itself */
/* Each gives NaN for arguments that describe no distribution. */
double nd_normal(uint64_t key, nd_counter counter);
double nd_bounded_normal(uint64_t key, nd_counter counter, double mean, double sd, double low, double high);
double nd_poisson(uint64_t key, nd_counter counter, double mean);
double nd_binomial(uint64_t key, nd_counter counter, double trials, double p);

/* nd_philox for a batch of counters, which is a few times faster. Gives both nd_random_half of each. */
enum { ND_BATCH = 16 };
typedef struct {
    uint64_t word[4][ND_BATCH];
} nd_counters;
void nd_philox_batch(uint64_t key, const nd_counters *counters, uint64_t halves[2][ND_BATCH]);

/* nd_normal at step 0 for several counters at once. */
void nd_draw_normals(uint64_t key, const int32_t *neurons, const int32_t *others, const uint32_t *copies, int count,
                     double *normals);

/* nd_bounded_normal, when its first attempt is already drawn: the normal `z` under the key ~key. */
double nd_bounded_normal_after(double z, uint64_t key, nd_counter counter, double mean, double sd, double low,
                               double high);

/* The same, with no call in the usual case. */
static inline double nd_bounded_normal_from(double z, uint64_t key, nd_counter counter, double mean, double sd,
                                            double low, double high) {
    const double first = mean + fabs(sd) * z;
    if (__builtin_expect(low < first && first < high && sd != 0, 1)) return first;
    return nd_bounded_normal_after(z, key, counter, mean, sd, low, high);
}
#endif

/* Up to this mean, a Poisson count is the number of cumulative probabilities that a uniform draw exceeds. */
enum { ND_POISSON_SMALL_MEAN = 30, ND_POISSON_TERMS = 96, ND_POISSON_BATCH = 8 };

typedef struct {
    double mean;
    int likely_terms; /* enough for nearly every draw */
    real cumulative[ND_POISSON_TERMS];
} nd_poisson_table;

nd_poisson_table nd_tabulate_poisson(double mean);

#pragma GCC visibility pop

#endif
