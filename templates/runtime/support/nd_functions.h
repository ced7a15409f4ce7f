/* The language's functions that C's library lacks, and the exact step of a linear system. */
#ifndef ND_FUNCTIONS_H
#define ND_FUNCTIONS_H

#include "nd_basics.h"

#include "nd_lanes.h"
#ifndef __CUDACC__ /* which includes propagator.c itself */
/* nd_api.h describes it, since the host calls it too. */
void nd_propagator(int n, double h, const double *A, double *G_and_F);
#endif
#pragma GCC visibility push(hidden)

/* exp(exponent * steps), as a product of two entries: one for each byte of `steps`. */
typedef struct {
    double exponent, fine[256], coarse[256];
} nd_decay_table;

nd_decay_table nd_tabulate_decay(double exponent);

ND_INLINE double nd_decay(const nd_decay_table *table, int64_t steps) {
    if (__builtin_expect((uint64_t)steps > UINT16_MAX, 0)) return exp(table->exponent * (double)steps);
    return table->fine[steps & 255] * table->coarse[steps >> 8];
}

/* The same for a few coupled states: G and F for each byte of `steps`. */
enum { ND_MOST_TABULATED_STATES = 4, ND_TABULATED_ENTRIES = 2 * ND_MOST_TABULATED_STATES * ND_MOST_TABULATED_STATES };
typedef struct {
    double dt, A[ND_TABULATED_ENTRIES / 2], fine[256 * ND_TABULATED_ENTRIES], coarse[256 * ND_TABULATED_ENTRIES];
} nd_propagator_table;

nd_propagator_table nd_tabulate_propagator(int n, double dt, const double *A);

/* Division rounds down, and the remainder takes the divisor's sign, as in Python. */
ND_INLINE double nd_mod(double a, double b) {
    const double r = fmod(a, b);
    return r != 0 && (r < 0) != (b < 0) ? r + b : r;
}
ND_INLINE double nd_floordiv(double a, double b) { return rint((a - nd_mod(a, b)) / b); }
/* a * b + c, rounded once wherever vec_fma is. */
#if defined __CUDACC__ || defined __aarch64__ || (defined __FMA__ && ND_VECTOR_BYTES > 16)
ND_INLINE real nd_fma(real a, real b, real c) { return sizeof(real) == 4 ? fmaf(a, b, c) : fma(a, b, c); }
#else
ND_INLINE real nd_fma(real a, real b, real c) { return a * b + c; }
#endif
/* Unlike fmin and fmax, these do not hide a NaN. */
ND_INLINE double nd_min(double a, double b) { return a < b || a != a ? a : b; }
ND_INLINE double nd_max(double a, double b) { return a > b || a != a ? a : b; }
/* The same in one instruction, for a bound that is a number. */
ND_INLINE double nd_not_below(double x, double low) { return low > x ? low : x; }
ND_INLINE double nd_not_above(double x, double high) { return high < x ? high : x; }
ND_INLINE double nd_sign(double x) { return x > 0 ? 1 : x < 0 ? -1 : x; }
ND_INLINE double nd_snap(double x, double margin) { return fabs(x) < margin ? 0 : x; }
/* Not x == 0, since a run rounds expm1 of a subnormal number to 0. */
ND_INLINE double nd_exprel(double x) { return fabs(x) < 1e-300 ? 1 : x == INFINITY ? x : expm1(x) / x; }
ND_INLINE double nd_inverse_exprel(double x) { return fabs(x) < 1e-300 ? 1 : x == INFINITY ? 0 : x / expm1(x); }

ND_INLINE double nd_steps_of(double time, double dt) { return (double)nd_in_steps(time, dt); }

ND_INLINE double nd_is_due(double t, double interval, double dt) {
    const int64_t steps = nd_in_steps(interval, dt);
    return steps > 0 && nd_in_steps(t, dt) % steps == 0;
}

/* An index out of range is a fault, which generated code tests for. So here any entry will do. */
ND_INLINE int64_t nd_nearest_index(double index, int64_t count) {
    return index > 0 ? (index < (double)(count - 1) ? (int64_t)(index + 0.5) : count - 1) : 0;
}

ND_INLINE double nd_look_up(const double *values, int64_t rows, int64_t columns, double row, double column) {
    return rows && columns ? values[nd_nearest_index(row, rows) * columns + nd_nearest_index(column, columns)] : 0;
}

#pragma GCC visibility pop

#endif
