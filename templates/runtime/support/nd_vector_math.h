/* Functions on vectors, within a few units in the last place over their whole range.
 *
 * A lane's result never depends on its neighbours, which may be padding that no checkpoint keeps. Rare arguments, and
 * rarely used functions, go lane by lane to the C library. The short polynomials are Chebyshev fits; the others are
 * Taylor series.
 */
#ifndef ND_VECTOR_MATH_H
#define ND_VECTOR_MATH_H

#define ND_MANTISSA_BITS ND_BY_PRECISION(52, 23)
#define ND_EXPONENT_BIAS ND_BY_PRECISION(1023, 127)
#define ND_SMALLEST_NORMAL ND_BY_PRECISION(0x1p-1022, 0x1p-126f)
/* Adding this rounds a small number to an integer, and leaves that integer in the low bits. */
#define ND_ROUNDER ND_BY_PRECISION(0x1.8p52, 0x1.8p23f)
/* log 2 in two parts, the first so short that its small multiples are exact. */
#define ND_LOG_2_HIGH ND_BY_PRECISION(0.6931471803691238, 0.693359375f)
#define ND_LOG_2_LOW ND_BY_PRECISION(1.9082149292705877e-10, -2.1219444e-4f)

#define ND_BY_LANE(name, function)                                                                                     \
    static inline vec name(vec x) {                                                                                    \
        ND_EACH_LANE (lane) x[lane] = (real)function(x[lane]);                                                         \
        return x;                                                                                                      \
    }
#define ND_BY_LANE_2(name, function)                                                                                   \
    static inline vec name(vec x, vec y) {                                                                             \
        ND_EACH_LANE (lane) x[lane] = (real)function(x[lane], y[lane]);                                                \
        return x;                                                                                                      \
    }
/* Replaces the `rare` lanes of `result` by a formula in `lane`. */
#define ND_PATCH(result, rare, formula)                                                                                \
    do {                                                                                                               \
        const vec_mask patched = (rare);                                                                               \
        if (__builtin_expect(vec_any(patched), 0))                                                                     \
            ND_EACH_LANE (lane)                                                                                        \
                if (patched[lane]) (result)[lane] = (real)(formula);                                                   \
    } while (0)

ND_BY_LANE(vec_asin, asin)
ND_BY_LANE(vec_acos, acos)
ND_BY_LANE(vec_atan, atan)
ND_BY_LANE(vec_erf, erf)
ND_BY_LANE(vec_erfc, erfc)
ND_BY_LANE(vec_gamma, tgamma)
ND_BY_LANE_2(vec_atan2, atan2)

#if ND_VECTOR_BYTES == 64
#define ND_ROUND(x, mode) ND_X86(roundscale)(x, (mode) | _MM_FROUND_NO_EXC)
#elif ND_VECTOR_BYTES == 32
#define ND_ROUND(x, mode) ND_X86(round)(x, (mode) | _MM_FROUND_NO_EXC)
#endif

#ifdef ND_X86
ND_INLINE vec vec_sqrt(vec x) { return ND_X86(sqrt)(x); }
ND_INLINE vec vec_floor(vec x) { return ND_ROUND(x, _MM_FROUND_TO_NEG_INF); }
ND_INLINE vec vec_ceil(vec x) { return ND_ROUND(x, _MM_FROUND_TO_POS_INF); }
ND_INLINE vec vec_round(vec x) { return ND_ROUND(x, _MM_FROUND_TO_NEAREST_INT); }
/* With the operands in this order, a NaN passes. */
ND_INLINE vec vec_at_least(vec x, real low) { return ND_X86(max)(vec_of(low), x); }
ND_INLINE vec vec_at_most(vec x, real high) { return ND_X86(min)(vec_of(high), x); }
#else
ND_BY_LANE(vec_sqrt, sqrt)
ND_BY_LANE(vec_floor, floor)
ND_BY_LANE(vec_ceil, ceil)
ND_BY_LANE(vec_round, rint)
ND_INLINE vec vec_at_least(vec x, real low) { return vec_select(x < low, vec_of(low), x); }
ND_INLINE vec vec_at_most(vec x, real high) { return vec_select(x > high, vec_of(high), x); }
#endif

ND_INLINE vec vec_clamp(vec x, real low, real high) { return vec_at_most(vec_at_least(x, low), high); }

/* a * b + c. The compiler is told not to fuse on its own, so that every loop rounds alike. */
#if defined ND_X86 && (defined __FMA__ || ND_VECTOR_BYTES == 64)
#define ND_FUSED 1
ND_INLINE vec vec_fma(vec a, vec b, vec c) { return ND_X86(fmadd)(a, b, c); }
#elif defined __aarch64__
#define ND_FUSED 1
ND_INLINE vec vec_fma(vec a, vec b, vec c) { return ND_BY_PRECISION(vfmaq_f64, vfmaq_f32)(c, a, b); }
#else
ND_INLINE vec vec_fma(vec a, vec b, vec c) { return a * b + c; }
#endif

ND_INLINE vec vec_abs(vec x) { return (vec)((vec_bits)x & ~(vec_bits)vec_of((real)-0.0)); }
ND_INLINE vec vec_with_sign_of(vec magnitude, vec x) {
    return (vec)((vec_bits)magnitude | ((vec_bits)x & (vec_bits)vec_of((real)-0.0)));
}
ND_INLINE vec vec_min(vec a, vec b) { return vec_select((a < b) | (a != a), a, b); }
ND_INLINE vec vec_max(vec a, vec b) { return vec_select((a > b) | (a != a), a, b); }
ND_INLINE vec vec_not_below(vec x, vec low) { return vec_at_least(x, low[0]); }
ND_INLINE vec vec_not_above(vec x, vec high) { return vec_at_most(x, high[0]); }
ND_INLINE vec vec_sign(vec x) { return vec_select(x > 0, vec_of(1), vec_select(x < 0, vec_of(-1), x)); }
ND_INLINE vec vec_snap(vec x, vec margin) { return vec_select(vec_abs(x) < margin, vec_of(0), x); }

/* c[0] + c[1] x + ..., as two interleaved chains in x^2, which halves the latency. */
ND_INLINE vec vec_polynomial(vec x, const real *c, int terms) {
    const vec square = x * x;
    vec chain[2] = {vec_of(c[terms - 1]), vec_of(c[terms - 2])};
#pragma GCC unroll 16
    for (int k = 2; k < terms; k++) chain[k % 2] = vec_fma(chain[k % 2], square, vec_of(c[terms - 1 - k]));
    return vec_fma(chain[terms % 2], x, chain[1 - terms % 2]);
}
#define ND_POLYNOMIAL(x, c) vec_polynomial(x, c, (int)(sizeof(c) / sizeof *(c)))

/* ---- Exponentials: x = k log 2 + r with |r| <= log(2)/2, and exp(r) = 1 + r q ---- */

#define ND_EXP_OVERFLOW ND_BY_PRECISION(710, 89)
#define ND_EXP_NEGLIGIBLE ND_BY_PRECISION(40, 20)

ND_INLINE vec vec_small_exprel(vec r) {
#ifdef ND_SINGLE
    static const real c[] = {0.5f, 0.16666576f, 0.041666556f, 0.008363179f, 0.0013926184f};
#else
    static const real c[] = {0.5000000000000001,     0.16666666666666669,    0.04166666666662413,
                             0.008333333333330062,   0.0013888888917213717,  0.00019841269863053618,
                             2.4801521295954376e-05, 2.7557268459997064e-06, 2.7620088445409746e-07,
                             2.510038549551032e-08};
#endif
    return vec_fma(r, ND_POLYNOMIAL(r, c), vec_of(1));
}

typedef struct {
    vec k, r, q;
    vec half; /* of 2^k, which itself may overflow where the result does not */
} vec_exponential;

ND_INLINE vec_exponential vec_reduce(vec x) {
    const real rounder = ND_ROUNDER + (ND_EXPONENT_BIAS - 1);
    const vec rounded = vec_fma(x, vec_of((real)1.4426950408889634), vec_of(rounder)), k = rounded - rounder;
    const vec r = vec_fma(k, vec_of(-ND_LOG_2_LOW), vec_fma(k, vec_of(-ND_LOG_2_HIGH), x));
    return (vec_exponential){k, r, vec_small_exprel(r), (vec)((vec_bits)rounded << ND_MANTISSA_BITS)};
}

ND_INLINE vec vec_less_one(vec_exponential e) { return 2 * vec_fma(e.half * e.r, e.q, e.half - (real)0.5); }

/* A nudge away from 0, too small to change exprel, avoids 0/0. */
ND_INLINE vec vec_exprel_argument(vec x) {
    return vec_at_most(x + vec_with_sign_of(vec_of((real)0x1p-80), x), ND_EXP_OVERFLOW);
}

#if ND_VECTOR_BYTES == 64 && !defined ND_SINGLE

/* Here k counts in sixteenths, since two registers hold the 16 roots of 2. That halves the polynomial. */
typedef struct {
    vec k, r, q;
    vec root, root_error; /* 2 to the fraction of k, and its relative rounding error */
} vec_fine_exponential;

ND_INLINE vec_fine_exponential vec_reduce_finely(vec x) {
    static const _Alignas(vec) real roots[] = {1.0,
                                               1.0442737824274138,
                                               1.0905077326652577,
                                               1.1387886347566916,
                                               1.189207115002721,
                                               1.241857812073484,
                                               1.2968395546510096,
                                               1.3542555469368927,
                                               1.4142135623730951,
                                               1.4768261459394993,
                                               1.5422108254079407,
                                               1.6104903319492543,
                                               1.681792830507429,
                                               1.7562521603732995,
                                               1.8340080864093424,
                                               1.9152065613971474};
    static const _Alignas(vec) real errors[] = {
        0.0000e+00,  8.1893e-17,  -2.7939e-17, 7.8266e-17, 3.3485e-17, 3.7509e-17, 1.9573e-17, 5.6865e-17,
        -6.8358e-17, -2.3591e-17, 5.1548e-17,  1.5341e-17, 4.8752e-17, 1.6855e-17, 1.7901e-17, -5.5451e-17};
    const vec rounded = vec_fma(x, vec_of(1.4426950408889634), vec_of(ND_ROUNDER / 16)), k = rounded - ND_ROUNDER / 16;
    const vec r = vec_fma(k, vec_of(-ND_LOG_2_LOW), vec_fma(k, vec_of(-ND_LOG_2_HIGH), x));
    static const real c[] = {1.0 / 720, 1.0 / 120, 1.0 / 24, 1.0 / 6, 1.0 / 2, 1};
    vec q = vec_of(1.0 / 5040);
    ND_UNROLL for (int term = 0; term < 6; term++) q = vec_fma(q, r, vec_of(c[term]));
    return (vec_fine_exponential){k, r, q,
                                  _mm512_permutex2var_pd(vec_load(roots), (__m512i)rounded, vec_load(roots + 8)),
                                  _mm512_permutex2var_pd(vec_load(errors), (__m512i)rounded, vec_load(errors + 8))};
}

/* x * 2^floor(k), overflowing and underflowing as a product does. */
ND_INLINE vec vec_scale(vec x, vec k) { return _mm512_scalef_pd(x, k); }

ND_INLINE vec vec_exp(vec x) {
    const vec_fine_exponential e = vec_reduce_finely(vec_clamp(x, -800, ND_EXP_OVERFLOW));
    return vec_scale(vec_fma(e.root * e.r, e.q, e.root), e.k);
}

ND_INLINE vec vec_bounded_expm1(vec x) {
    const vec_fine_exponential e = vec_reduce_finely(x);
    const vec less_one = e.root - vec_scale(vec_of(1), 15.0 / 16 - e.k);
    return vec_scale(vec_fma(e.root, vec_fma(e.r, e.q, e.root_error), less_one), e.k);
}

/* Where k is 0 the result is q, so that both ways give a small argument the same bits. The comparisons are
 * intrinsics because gcc does not keep a vec_mask in the mask registers. */
ND_INLINE vec vec_exprel(vec x) {
    if (!_mm512_cmp_pd_mask(vec_abs(x), vec_of(0.34), _CMP_GT_OQ)) return vec_small_exprel(x);
    const vec capped = vec_at_most(x, ND_EXP_OVERFLOW);
    const vec_exponential e = vec_reduce(vec_at_least(capped, -ND_EXP_NEGLIGIBLE));
    const __mmask8 small = _mm512_cmp_pd_mask(e.k, vec_of(0), _CMP_EQ_OQ);
    return _mm512_mask_blend_pd(small, vec_less_one(e), e.q) / _mm512_mask_blend_pd(small, capped, vec_of(1));
}

ND_INLINE vec vec_inverse_exprel(vec x) {
    const vec capped = vec_exprel_argument(x);
    return capped / vec_bounded_expm1(vec_at_least(capped, -ND_EXP_NEGLIGIBLE));
}

#else

/* At the lower bound `half` is 0, so results next to the smallest normal number already vanish. */
ND_INLINE vec vec_exp(vec x) {
    const vec_exponential e = vec_reduce(vec_clamp(x, ND_BY_PRECISION(-708.5, -87.5f), ND_EXP_OVERFLOW));
    return 2 * vec_fma(e.r, e.q, vec_of(1)) * e.half;
}

ND_INLINE vec vec_bounded_expm1(vec x) { return vec_less_one(vec_reduce(x)); }

typedef struct {
    vec above, below;
} vec_fraction;

/* exprel needs a division anyway, so it takes expm1(r) as r/d. d = (r/2) coth(r/2) - r/2 needs half the terms of q. */
ND_INLINE vec_fraction vec_exprel_fraction(vec x) {
#ifdef ND_SINGLE
    static const real c[] = {0.083333274f, -0.0013849265f};
#else
    static const real c[] = {0.0833333333333333, -0.0013888888888782202, 3.306878235811414e-05, -8.267030016918228e-07,
                             2.0718831402012148e-08};
#endif
    const vec capped = vec_exprel_argument(x);
    const vec_exponential e = vec_reduce(vec_at_least(capped, -ND_EXP_NEGLIGIBLE));
    const vec z = e.r * e.r, d = vec_fma(z, ND_POLYNOMIAL(z, c), vec_fma(e.r, vec_of((real)-0.5), vec_of(1)));
    return (vec_fraction){2 * vec_fma(e.half - (real)0.5, d, e.half * e.r), capped * d};
}

ND_INLINE vec vec_exprel(vec x) {
    const vec_fraction f = vec_exprel_fraction(x);
    return f.above / f.below;
}

ND_INLINE vec vec_inverse_exprel(vec x) {
    const vec_fraction f = vec_exprel_fraction(x);
    return f.below / f.above;
}

#endif

ND_INLINE vec vec_expm1(vec x) { return vec_bounded_expm1(vec_clamp(x, -ND_EXP_NEGLIGIBLE, ND_EXP_OVERFLOW)); }

ND_INLINE vec vec_tanh(vec x) {
    const vec e = vec_expm1(vec_clamp(2 * vec_abs(x), 0, ND_EXP_NEGLIGIBLE));
    return vec_with_sign_of(e / (e + 2), x);
}

static inline vec vec_sinh(vec x) {
    const vec e = vec_expm1(vec_clamp(vec_abs(x), 0, 80));
    vec result = vec_with_sign_of((real)0.5 * (e + e / (e + 1)), x);
    ND_PATCH(result, vec_abs(x) > 80, sinh(x[lane]));
    return result;
}

static inline vec vec_cosh(vec x) {
    const vec e = vec_exp(vec_clamp(vec_abs(x), 0, 80));
    vec result = (real)0.5 * (e + 1 / e);
    ND_PATCH(result, vec_abs(x) > 80, cosh(x[lane]));
    return result;
}

/* ---- Logarithms: x = 2^k (1 + f) with 1 + f within a factor sqrt(2) of 1, and s = f/(2 + f), so that
 *      log(1 + f) = 2 (s + s^3/3 + s^5/5 + ...) ---- */

ND_INLINE vec_mask vec_is_ordinary_positive(vec x) { return (x >= ND_SMALLEST_NORMAL) & (x < INFINITY); }

ND_INLINE vec vec_split_power_of_two(vec x, vec *k) {
    const vec_bits one = (vec_bits)vec_of(1);
    const vec_bits exponent = ((vec_bits)x + (one - (vec_bits)vec_of((real)0.70710678118654752))) >> ND_MANTISSA_BITS;
    *k = (vec)(exponent | (vec_bits)vec_of(ND_ROUNDER)) - (ND_ROUNDER + ND_EXPONENT_BIAS);
    return (vec)((vec_bits)x - (exponent << ND_MANTISSA_BITS) + one) - 1;
}

ND_INLINE vec vec_log_of_ordinary(vec x) {
#ifdef ND_SINGLE
    static const real c[] = {0.66666685f, 0.39988758f, 0.29580986f};
#else
    static const real c[] = {0.666666666666667,  0.3999999999989889,  0.28571428626253836, 0.22222211089379496,
                             0.1818289243253687, 0.15331611722055008, 0.14617807153417325};
#endif
    vec k;
    const vec f = vec_split_power_of_two(x, &k), s = f / (2 + f), z = s * s, half_square = (real)0.5 * f * f;
    const vec tail = vec_fma(s, vec_fma(z, ND_POLYNOMIAL(z, c), half_square), k * ND_LOG_2_LOW);
    return vec_fma(k, vec_of(ND_LOG_2_HIGH), f - (half_square - tail));
}

ND_INLINE vec vec_log(vec x) {
    vec result = vec_log_of_ordinary(x);
    ND_PATCH(result, ~vec_is_ordinary_positive(x), log(x[lane]));
    return result;
}

/* ---- Sine and cosine: x = k pi/2 + r with |r| <= pi/4 ---- */

ND_INLINE vec vec_sine_of_quarter_turns(vec_bits k, vec r) {
    static const real odd[] = {-1.0 / 6,        1.0 / 120,        -1.0 / 5040,          1.0 / 362880,
                               -1.0 / 39916800, 1.0 / 6227020800, -1.0 / 1307674368000, 1.0 / 355687428096000};
    static const real even[] = {-1.0 / 2,       1.0 / 24,        -1.0 / 720,         1.0 / 40320,
                                -1.0 / 3628800, 1.0 / 479001600, -1.0 / 87178291200, 1.0 / 20922789888000};
    const vec z = r * r;
    const vec sine = vec_fma(r * z, vec_polynomial(z, odd, ND_BY_PRECISION(8, 4)), r);
    const vec cosine = vec_fma(z, vec_polynomial(z, even, ND_BY_PRECISION(8, 5)), vec_of(1));
    const vec magnitude = vec_select((k & 1) == 0, sine, cosine);
    return (vec)((vec_bits)magnitude ^ (k & 2) << (8 * sizeof(real) - 2));
}

#ifdef ND_FUSED

#define ND_LARGEST_ANGLE ND_BY_PRECISION(1e9, 1e4f)

ND_INLINE vec vec_sine_from(vec x, unsigned quarter_turns) {
    static const real half_pi[] = {ND_BY_PRECISION(0x1.921fb54442d18p+0, 0x1.921fb6p+0f),
                                   ND_BY_PRECISION(0x1.1a62633145c07p-54, -0x1.777a5cp-25f),
                                   ND_BY_PRECISION(-0x1.f1976b7ed8fbcp-110, -0x1.ee59dap-50f)};
    const vec rounded = vec_fma(x, vec_of((real)0.63661977236758134), vec_of(ND_ROUNDER));
    ND_UNROLL for (int part = 0; part < 3; part++) x = vec_fma(ND_ROUNDER - rounded, vec_of(half_pi[part]), x);
    return vec_sine_of_quarter_turns((vec_bits)rounded + quarter_turns, x);
}

static inline vec vec_sin(vec x) {
    vec result = vec_sine_from(x, 0);
    ND_PATCH(result, vec_abs(x) > ND_LARGEST_ANGLE, sin(x[lane]));
    return result;
}

static inline vec vec_cos(vec x) {
    vec result = vec_sine_from(x, 1);
    ND_PATCH(result, vec_abs(x) > ND_LARGEST_ANGLE, cos(x[lane]));
    return result;
}

static inline vec vec_tan(vec x) {
    vec result = vec_sine_from(x, 0) / vec_sine_from(x, 1);
    ND_PATCH(result, vec_abs(x) > ND_LARGEST_ANGLE, tan(x[lane]));
    return result;
}

/* If the quotient is right, a fused a - q b is the remainder with one rounding at most, as nd_mod's is. */
static inline vec vec_mod(vec a, vec b) {
    const vec quotient = vec_floor(a / b);
    vec result = vec_fma(-quotient, b, a);
    const vec_mask in_range = ((result >= 0) & (result < b)) | ((result <= 0) & (result > b));
    ND_PATCH(result, ~(in_range & (vec_abs(quotient) < ND_ROUNDER / 2)), nd_mod(a[lane], b[lane]));
    return result;
}

static inline vec vec_floordiv(vec a, vec b) { return vec_round((a - vec_mod(a, b)) / b); }

/* ---- Powers need log x to about ten more bits, kept as a sum of two numbers ---- */

typedef struct {
    vec high, low;
} vec_pair;

ND_INLINE vec_pair vec_exact_sum(vec larger, vec smaller) {
    const vec sum = larger + smaller;
    return (vec_pair){sum, (larger - sum) + smaller};
}

ND_INLINE vec_pair vec_pair_product(vec_pair a, vec_pair b) {
    const vec high = a.high * b.high;
    return (vec_pair){high, vec_fma(a.high, b.low, vec_fma(a.low, b.high, vec_fma(a.high, b.high, -high)))};
}

ND_INLINE vec_pair vec_precise_log(vec x) {
    static const real c[] = {2.0 / 5,  2.0 / 7,  2.0 / 9,  2.0 / 11, 2.0 / 13, 2.0 / 15,
                             2.0 / 17, 2.0 / 19, 2.0 / 21, 2.0 / 23, 2.0 / 25};
    const vec_pair two_thirds = {vec_of((real)(2.0 / 3)),
                                 vec_of(ND_BY_PRECISION(0x1.5555555555555p-55, -0x1.555556p-26f))};
    vec k;
    const vec f = vec_split_power_of_two(x, &k);
    const vec_pair divisor = vec_exact_sum(vec_of(2), f);
    const vec inverse = 1 / divisor.high, rough = f * inverse;
    const vec_pair s = {rough, vec_fma(-rough, divisor.low, vec_fma(-rough, divisor.high, f)) * inverse};
    const vec_pair square = vec_pair_product(s, s), cube = vec_pair_product(square, s);
    const vec_pair second = vec_pair_product(cube, two_thirds);
    const vec rest = cube.high * square.high * vec_polynomial(square.high, c, ND_BY_PRECISION(11, 5));
    const vec_pair series = vec_exact_sum(2 * s.high, second.high);
    const vec_pair whole = vec_exact_sum(k * ND_LOG_2_HIGH, series.high);
    const vec low = vec_fma(k, vec_of(ND_LOG_2_LOW), (whole.low + series.low) + (2 * s.low + second.low));
    return vec_exact_sum(whole.high, low + rest);
}

static inline vec vec_pow(vec x, vec y) {
    const vec_mask ordinary = vec_is_ordinary_positive(x) & (vec_abs(y) < (real)1e9);
    const vec_pair exponent = {vec_select(ordinary, y, vec_of(0)), vec_of(0)};
    const vec_pair power = vec_pair_product(vec_precise_log(x), exponent);
    vec result = vec_exp(power.high) * (1 + vec_clamp(power.low, (real)-0.5, (real)0.5));
    ND_PATCH(result, ~ordinary, pow(x[lane], y[lane]));
    return result;
}

/* The extra bits make log10(1000) exactly 3. */
static inline vec vec_log10(vec x) {
    const vec_pair factor = {vec_of(ND_BY_PRECISION(0x1.bcb7b1526e50ep-2, 0x1.bcb7b2p-2f)),
                             vec_of(ND_BY_PRECISION(0x1.95355baaafad3p-57, -0x1.5b235ep-27f))};
    const vec_pair product = vec_pair_product(vec_precise_log(x), factor);
    vec result = product.high + product.low;
    ND_PATCH(result, ~vec_is_ordinary_positive(x), log10(x[lane]));
    return result;
}

#else /* the methods above rest on a fused multiply-add */

ND_BY_LANE(vec_sin, sin)
ND_BY_LANE(vec_cos, cos)
ND_BY_LANE(vec_tan, tan)
ND_BY_LANE(vec_log10, log10)
ND_BY_LANE_2(vec_pow, pow)
ND_BY_LANE_2(vec_mod, nd_mod)
ND_BY_LANE_2(vec_floordiv, nd_floordiv)

#endif

/* One exponent for all lanes. A gate's is a small whole number, which needs only products. */
ND_INLINE vec vec_pow_common(vec x, real y) {
    if (y == 0) return vec_of(1);
    if (y == 1) return x;
    if (y == 2) return x * x;
    if (y == 3) return x * x * x;
    if (y == 4) return (x * x) * (x * x);
    return vec_pow(x, vec_of(y));
}

/* In a rate such as Hill's, |y log x| rounding errors do no harm, and this way takes a third of the time. */
ND_INLINE vec vec_rough_pow_common(vec x, real y) {
    if (y == floor(y) || !(fabs(y) < 16)) return vec_pow_common(x, y);
    vec result = vec_exp(y * vec_log_of_ordinary(x));
    ND_PATCH(result, ~vec_is_ordinary_positive(x), pow(x[lane], y));
    return result;
}

ND_INLINE vec vec_rough_pow(vec x, vec y) { return vec_pow(x, y); }
#endif
