/* Random draws for a whole tile of neurons. */
#include "nd_kernels.h"

enum { TOGETHER = ND_SIDE_BY_SIDE / ND_WORDS };

ND_INLINE bool has_point_neurons(vec_draws draws) {
    const nd_layout layout = draws.part->neurons.layout;
    return layout.group == layout.span && layout.compartments == 1;
}

ND_INLINE vec_counter counter_at(vec_draws draws, int k, bool of_points) {
    const int32_t i = draws.tile + k * ND_LANES;
    if (of_points) return vec_counter_for(i, draws.step);
    const vec_counter at = vec_counter_at(draws.part, i, draws.step);
    return draws.per_cell ? (vec_counter){at.neuron, {0}, at.step} : at;
}

/* Fills the first numbers of the counters, and the second ones if asked. Padding gets one half. Returns how many
 * vectors were drawn. */
ND_INLINE int fill_pairs_of(vec *first, vec *second, vec_draws draws, bool of_points) {
    const uint64_t key = draws.part->streams[draws.stream];
    const int wanted = vec_count_in(draws.part, draws.tile);
    int k = 0;
    for (; k < wanted; k += TOGETHER) {
        vec_counter at[TOGETHER];
        vec pairs[TOGETHER][2];
        ND_UNROLL for (int j = 0; j < TOGETHER; j++) at[j] = counter_at(draws, k + j, of_points);
        vec_uniform_pairs(TOGETHER, key, at, pairs);
        ND_UNROLL for (int j = 0; j < TOGETHER; j++) {
            first[k + j] = pairs[j][0];
            if (second) second[k + j] = pairs[j][1];
        }
    }
    for (; k < ND_VECTORS; k++) first[k] = vec_of(0.5);
    return wanted;
}

/* Point neurons differ in only one word of their counters, which spares a part of the first rounds. */
ND_INLINE int fill_pairs(vec *first, vec *second, vec_draws draws) {
    return has_point_neurons(draws) ? fill_pairs_of(first, second, draws, true)
                                    : fill_pairs_of(first, second, draws, false);
}

void vec_fill_uniform(vec *values, vec_draws draws) { fill_pairs(values, NULL, draws); }

void vec_fill_normal(vec *values, vec_draws draws) {
    vec angles[ND_VECTORS];
    for (int k = 0, drawn = fill_pairs(values, angles, draws); k < drawn; k++)
        values[k] = vec_box_muller(values[k], angles[k]);
}

/* How many of the table's cumulative probabilities lie below u. */
ND_INLINE vec count_below(vec u, const nd_poisson_table *table) {
    const real *terms = table->cumulative;
#if ND_VECTOR_BYTES == 64
    /* A binary search, in the first 16 terms: they fit in registers, from which each lane picks its own. */
    if (__builtin_expect(!vec_any(u > terms[15]), 1)) {
        vec low, high;
        memcpy(&low, terms, sizeof low);
        memcpy(&high, terms + ND_LANES, sizeof high);
        __m512i count = _mm512_setzero_si512();
        ND_UNROLL for (int half = 8; half; half /= 2) {
            const vec term = ND_X86(permutex2var)(low, (__m512i)((vec_mask)count + (half - 1)), high);
            count = (__m512i)((vec_mask)count + ((u > term) & half));
        }
        return __builtin_convertvector((vec_mask)count, vec);
    }
#endif
    vec_mask count = {0}; /* a comparison gives -1, and whole numbers add without delay */
    do {
        ND_UNROLL for (int k = 0; k < ND_POISSON_BATCH; k++) count -= u > terms[k];
        terms += ND_POISSON_BATCH;
    } while (terms < table->cumulative + table->likely_terms || vec_any(u > terms[-1]));
    return (vec)(count | (vec_mask)vec_of(ND_ROUNDER)) - ND_ROUNDER;
}

void vec_fill_poisson(vec *values, vec_draws draws, const nd_poisson_table *table) {
    if (table->mean >= 0 && table->mean <= ND_POISSON_SMALL_MEAN) {
        vec_fill_uniform(values, draws);
        for (int k = 0; k < ND_VECTORS; k++) values[k] = count_below(values[k], table);
        return;
    }
    for (int k = 0, wanted = vec_count_in(draws.part, draws.tile); k < ND_VECTORS; k++)
        values[k] = k < wanted ? vec_poisson(draws.part->streams[draws.stream],
                                             counter_at(draws, k, has_point_neurons(draws)), vec_of((real)table->mean))
                               : vec_of(0);
}
