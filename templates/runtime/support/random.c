/* The distributions that need more than a line. */
#include <fenv.h>

#include "nd_random.h"

static const double ND_TWO_PI = 6.283185307179586;

typedef struct {
    double u, v;
} nd_pair;

/* A rejected draw is made again under another key, since the counter is full. */
ND_INLINE nd_pair attempt(uint64_t key, nd_counter counter, uint64_t number) {
    const nd_counter bits = nd_philox(key + number * 0x9E3779B97F4A7C15u, counter);
    const nd_pair pair = {nd_unit_interval(nd_random_half(bits, 0)), nd_unit_interval(nd_random_half(bits, 1))};
    return pair;
}

ND_INLINE double series(const double *c, double z) {
    const double z2 = z * z, low = (c[0] + c[1] * z) + z2 * (c[2] + c[3] * z);
    return low + z2 * z2 * ((c[4] + c[5] * z) + z2 * (c[6] + c[7] * z + c[8] * z2));
}

/* The angle 2 pi v is a whole number of quarter turns and this rest, which is found exactly. */
ND_INLINE int quarter_turns(double v) { return (int)(4 * v + 0.5); }
ND_INLINE double rest_of_turns(double v) { return (4 * v - quarter_turns(v)) * (ND_TWO_PI / 4); }

/* The series needs no branch. */
ND_INLINE double cosine_of(int quarters, double r) {
    static const double even[] = {1,
                                  -1.0 / 2,
                                  1.0 / 24,
                                  -1.0 / 720,
                                  1.0 / 40320,
                                  -1.0 / 3628800,
                                  1.0 / 479001600,
                                  -1.0 / 87178291200,
                                  1.0 / 20922789888000};
    static const double odd[] = {1,
                                 -1.0 / 6,
                                 1.0 / 120,
                                 -1.0 / 5040,
                                 1.0 / 362880,
                                 -1.0 / 39916800,
                                 1.0 / 6227020800,
                                 -1.0 / 1307674368000,
                                 1.0 / 355687428096000};
    const double is_odd = quarters & 1, sign = 1 - ((quarters + 1) & 2);
    return sign * (is_odd * (r * series(odd, r * r)) + (1 - is_odd) * series(even, r * r));
}

/* log u for 0 < u < 1, without a branch. With u = 2^k (1 + f) and s = f/(2 + f), log(1 + f) = 2 (s + s^3/3 + ...). */
typedef struct {
    double k, f, s;
} nd_log_parts;

ND_INLINE nd_log_parts parts_of_log(double u) {
    const uint64_t one = 0x3FF0000000000000u, root_of_half = 0x3FE6A09E667F3BCDu, two_to_52 = 0x4330000000000000u;
    uint64_t bits;
    memcpy(&bits, &u, sizeof bits);
    const uint64_t exponent = (bits + one - root_of_half) >> 52;
    const uint64_t of_k = exponent | two_to_52, of_f = bits - (exponent << 52) + one;
    double k, f;
    memcpy(&k, &of_k, sizeof k);
    memcpy(&f, &of_f, sizeof f);
    k -= 0x1p52 + 1023;
    f -= 1;
    const nd_log_parts parts = {k, f, f / (2 + f)};
    return parts;
}

ND_INLINE double tail_of_log(double s) {
    static const double c[] = {2.0 / 3, 2.0 / 5, 2.0 / 7, 2.0 / 9, 2.0 / 11, 2.0 / 13, 2.0 / 15, 2.0 / 17, 2.0 / 19};
    return s * s * series(c, s * s);
}

ND_INLINE double log_from(double k, double f, double s, double tail) {
    const double half_square = 0.5 * f * f;
    return k * 0.6931471805599453 + (f - (half_square - s * (half_square + tail)));
}

ND_INLINE double box_muller(nd_pair pair) {
    const nd_log_parts u = parts_of_log(pair.u);
    const double radius = sqrt(-2 * log_from(u.k, u.f, u.s, tail_of_log(u.s)));
    return radius * cosine_of(quarter_turns(pair.v), rest_of_turns(pair.v));
}

ND_HELPER double undefined(void) {
#ifndef __CUDACC__
    feraiseexcept(FE_INVALID); /* makes the run look for the NaN in this very step */
#endif
    return NAN;
}

ND_PORTABLE double nd_normal(uint64_t key, nd_counter counter) { return box_muller(attempt(key, counter, 0)); }

/* A standard normal between a and b, where b > 0 and |a| <= b. Plain redrawing could take for ever in a
 * narrow or far range, so those use the proposals of Robert (1995), which give the same distribution. */
ND_HELPER double truncated(uint64_t key, nd_counter counter, double a, double b) {
    const double nearest = a > 0 ? a : 0;
    const double rate = a > 0 ? (a + hypot(a, 2.0)) / 2 : 1;
    for (uint64_t number = 0;; number++) {
        const nd_pair pair = attempt(key, counter, number);
        if ((b - a) * rate < 1) {
            const double z = a + (b - a) * pair.u;
            if (pair.v <= exp((nearest - z) * (nearest + z) / 2)) return z;
        } else if (a > 0) {
            const double z = a - log(pair.u) / rate;
            if (z <= b && pair.v <= exp(-(z - rate) * (z - rate) / 2)) return z;
        } else {
            const double z = box_muller(pair);
            if (a <= z && z <= b) return z;
        }
    }
}

ND_PORTABLE double nd_bounded_normal_after(double z, uint64_t key, nd_counter counter, double mean, double sd,
                                           double low, double high) {
    if (!(low <= high) || !isfinite(mean) || !isfinite(sd)) return undefined();
    if (sd == 0) return low <= mean && mean <= high ? mean : undefined();
    sd = fabs(sd);
    const double first = mean + sd * z;
    if (low <= first && first <= high) return first;
    const double a = (low - mean) / sd, b = (high - mean) / sd;
    if (!(a < 1e150 && b > -1e150)) return undefined();
    z = -a <= b ? truncated(key, counter, a, b) : -truncated(key, counter, -b, -a);
    return fmin(fmax(mean + sd * z, low), high);
}

ND_PORTABLE double nd_bounded_normal(uint64_t key, nd_counter counter, double mean, double sd, double low,
                                     double high) {
    return nd_bounded_normal_after(nd_normal(~key, counter), key, counter, mean, sd, low, high);
}

/* log(mean^k exp(-mean) / k!). Stirling's series keeps the large terms from cancelling. */
ND_HELPER double log_poisson_probability(double k, double mean) {
    if (k < 20) return k * log(mean) - mean - log(tgamma(k + 1));
    const double correction = (1.0 / 12 - (1.0 / 360 - 1 / (1260 * k * k)) / (k * k)) / k;
    return (k - mean) - k * log1p((k - mean) / mean) - 0.5 * log(ND_TWO_PI * k) - correction;
}

/* Transformed rejection with squeeze (Hörmann 1993). */
ND_HELPER double large_poisson(uint64_t key, nd_counter counter, double mean) {
    const double b = 0.931 + 2.53 * sqrt(mean), a = -0.059 + 0.02483 * b;
    const double inverse_alpha = 1.1239 + 1.1328 / (b - 3.4), sure = 0.9277 - 3.6224 / (b - 2);
    for (uint64_t number = 0;; number++) {
        const nd_pair pair = attempt(key, counter, number);
        const double u = pair.u - 0.5, margin = 0.5 - fabs(u);
        const double k = floor((2 * a / margin + b) * u + mean + 0.43);
        if (margin >= 0.07 && pair.v <= sure) return k;
        if (k < 0 || (margin < 0.013 && pair.v > margin)) continue;
        if (log(pair.v * inverse_alpha / (a / (margin * margin) + b)) <= log_poisson_probability(k, mean)) return k;
    }
}

ND_PORTABLE double nd_poisson(uint64_t key, nd_counter counter, double mean) {
    if (!(mean >= 0 && mean < 1e300)) return undefined();
    if (mean > ND_POISSON_SMALL_MEAN) return large_poisson(key, counter, mean);
    const double u = nd_uniform(key, counter);
    double term = exp(-mean), cumulative = term;
    int k = 0;
    while (u > cumulative && k < ND_POISSON_TERMS - 1) {
        k++;
        term *= mean / k;
        cumulative += term;
    }
    return k;
}

/* Transformed rejection with squeeze (Hörmann 1993), for p up to 1/2. A binomial probability is proportional to the
 * product of two Poisson probabilities, whose logarithms do not cancel. */
ND_HELPER double large_binomial(uint64_t key, nd_counter counter, double n, double p) {
    const double successes = n * p, failures = n - successes, sd = sqrt(successes * (1 - p)), mode = floor((n + 1) * p);
    const double b = 1.15 + 2.53 * sd, a = -0.0873 + 0.0248 * b + 0.01 * p, alpha = (2.83 + 5.1 / b) * sd;
    for (uint64_t number = 0;; number++) {
        const nd_pair pair = attempt(key, counter, number);
        const double u = pair.u - 0.5, margin = 0.5 - fabs(u), k = floor((2 * a / margin + b) * u + successes + 0.5);
        if (k < 0 || k > n) continue;
        if (margin >= 0.07 && pair.v <= 0.92 - 4.2 / b) return k;
        const double at_k = log_poisson_probability(k, successes) + log_poisson_probability(n - k, failures);
        const double at_mode = log_poisson_probability(mode, successes) + log_poisson_probability(n - mode, failures);
        if (log(pair.v * alpha / (a / (margin * margin) + b)) <= at_k - at_mode) return k;
    }
}

ND_PORTABLE double nd_binomial(uint64_t key, nd_counter counter, double trials, double p) {
    if (!(nd_is_whole(trials) && trials > -0.5 && trials < 0x1p53 && p >= 0 && p <= 1)) return undefined();
    const double n = rint(trials), rarer = p > 0.5 ? 1 - p : p;
    double k = 0;
    if (n * rarer > ND_POISSON_SMALL_MEAN) {
        k = large_binomial(key, counter, n, rarer);
    } else {
        const double u = nd_uniform(key, counter);
        double term = exp(n * log1p(-rarer));
        for (double cumulative = term; u > cumulative && k < n && k < ND_POISSON_TERMS; cumulative += term) {
            k++;
            term *= (n - k + 1) / k * rarer / (1 - rarer);
        }
    }
    return p > 0.5 ? n - k : k;
}

#ifndef __CUDACC__
#ifdef __AVX2__
/* A word sits in the low half of a 64-bit lane, where the multiplier reads it. */
void nd_philox_batch(uint64_t key, const nd_counters *counters, uint64_t halves[2][ND_BATCH]) {
    typedef uint64_t Words __attribute__((vector_size(32), aligned(8), may_alias));
    typedef int Factors __attribute__((vector_size(32)));
    const Words none = {0};
    const Factors first = (Factors)(none + ND_PHILOX_MULTIPLIER_0), second = (Factors)(none + ND_PHILOX_MULTIPLIER_1);
    Words keys[ND_PHILOX_ROUNDS / 2][2]; /* for two rounds each, as in vec_philox */
#pragma GCC unroll 10
    for (uint32_t k = 0; k < ND_PHILOX_ROUNDS; k++) {
        const uint32_t bump = k % 2 ? ND_PHILOX_BUMP_1 : ND_PHILOX_BUMP_0,
                       word = (uint32_t)(key >> k % 2 * 32) + k / 2 * 2 * bump;
        keys[k / 2][k % 2] = none + ((uint64_t)word << 32 | (uint32_t)(word + bump));
    }
    enum { VECTORS = ND_BATCH / 4 };
    Words x[VECTORS][4];
#pragma GCC unroll 16
    for (int k = 0; k < 4 * VECTORS; k++) x[k / 4][k % 4] = ((const Words *)counters->word[k % 4])[k / 4];
#pragma GCC unroll 40
    for (int turn = 0; turn < VECTORS * ND_PHILOX_ROUNDS; turn++) {
        const int round = turn / VECTORS;
        Words *const w = x[turn % VECTORS];
        Words p = (Words)__builtin_ia32_pmuludq256((Factors)w[0], first);
        Words q = (Words)__builtin_ia32_pmuludq256((Factors)w[2], second);
        if (round % 2 == 0) q ^= keys[round / 2][0], p ^= keys[round / 2][1];
        w[0] = q >> 32 ^ w[1], w[1] = q;
        w[2] = p >> 32 ^ w[3], w[3] = p;
    }
#pragma GCC unroll 8
    for (int k = 0; k < 2 * VECTORS; k++)
        ((Words *)halves[k % 2])[k / 2] = x[k / 2][k % 2 * 2] << 32 | (x[k / 2][k % 2 * 2 + 1] & UINT32_MAX);
}
#else
void nd_philox_batch(uint64_t key, const nd_counters *counters, uint64_t halves[2][ND_BATCH]) {
    for (int n = 0; n < ND_BATCH; n++) {
        nd_counter counter;
        for (int word = 0; word < 4; word++) counter.word[word] = (uint32_t)counters->word[word][n];
        const nd_counter bits = nd_philox(key, counter);
        halves[0][n] = nd_random_half(bits, 0);
        halves[1][n] = nd_random_half(bits, 1);
    }
}
#endif

/* box_muller in stages. Each is a loop on vectors, and so short that the processor overlaps many of its turns. */
static void transform_pairs(int count, const uint64_t *restrict first_halves, const uint64_t *restrict second_halves,
                            double *restrict normals) {
    double k[count], f[count], s[count], tails[count], rests[count];
    int quarters[count];
    for (int n = 0; n < count; n++) {
        const nd_log_parts u = parts_of_log(nd_unit_interval(first_halves[n]));
        k[n] = u.k, f[n] = u.f, s[n] = u.s;
    }
    for (int n = 0; n < count; n++) {
        const double v = nd_unit_interval(second_halves[n]);
        quarters[n] = quarter_turns(v), rests[n] = rest_of_turns(v);
    }
    for (int n = 0; n < count; n++) tails[n] = tail_of_log(s[n]);
    for (int n = 0; n < count; n++) tails[n] = log_from(k[n], f[n], s[n], tails[n]);
    for (int n = 0; n < count; n++) rests[n] = cosine_of(quarters[n], rests[n]);
    for (int n = 0; n < count; n++) normals[n] = sqrt(-2 * tails[n]) * rests[n];
}

void nd_draw_normals(uint64_t key, const int32_t *restrict neurons, const int32_t *restrict others,
                     const uint32_t *restrict copies, int count, double *restrict normals) {
    uint64_t bits[2][count + ND_BATCH];
    nd_counters counters = {0};
    for (int first = 0; first < count; first += ND_BATCH) {
        const int some = count - first < ND_BATCH ? count - first : ND_BATCH;
        uint64_t halves[2][ND_BATCH];
        for (int n = 0; n < some; n++) {
            const nd_counter counter = nd_counter_for(neurons[first + n], others[first + n], copies[first + n], 0);
            counters.word[0][n] = counter.word[0];
            counters.word[1][n] = counter.word[1];
            counters.word[3][n] = counter.word[3];
        }
        nd_philox_batch(key, &counters, halves);
        for (int n = 0; n < ND_BATCH; n++) bits[0][first + n] = halves[0][n], bits[1][first + n] = halves[1][n];
    }
    transform_pairs(count, bits[0], bits[1], normals);
}

nd_poisson_table nd_tabulate_poisson(double mean) {
    nd_poisson_table table = {.mean = mean};
    if (!(mean >= 0 && mean <= ND_POISSON_SMALL_MEAN)) return table;
    double term = exp(-mean), cumulative = 0;
    for (int k = 0; k < ND_POISSON_TERMS; k++) {
        cumulative += term;
        table.cumulative[k] = (real)cumulative;
        if (cumulative < 0.998) table.likely_terms++;
        term *= mean / (k + 1);
    }
    table.cumulative[ND_POISSON_TERMS - 1] = 1;
    return table;
}
#endif
