/* The exact step of a linear system, computed numerically.
 *
 * F(h) = h (I + A h/2! + (A h)^2/3! + ...) and G = A F have no special cases: equal time constants, zero
 * rates and oscillations all go through. The series is summed at a step so small that it converges fast, and
 * the step is then doubled by F(2h) = 2 F + G F and G(2h) = 2 G + G G.
 */
#include <string.h>

#include "nd_functions.h"

/* result = scale * a * b + keep * b */
ND_INLINE_HELPER void multiply(int n, const double *a, const double *b, double scale, double keep, double *result) {
    for (int row = 0; row < n; row++)
        for (int column = 0; column < n; column++) {
            double sum = 0;
            for (int k = 0; k < n; k++) sum += a[row * n + k] * b[k * n + column];
            result[row * n + column] = scale * sum + keep * b[row * n + column];
        }
}

ND_INLINE_HELPER void sum_and_double(int n, double h, const double *A, double *G_and_F) {
    enum { TERMS = 14, MOST_DOUBLINGS = 1100 };
    const size_t bytes = (size_t)(n * n) * sizeof(double);
    double *G = G_and_F, *F = G + n * n, *next = F + n * n, norm = 0;
    for (int k = 0; k < n * n; k++) norm += fabs(A[k]);
    int doublings = 0;
    for (; norm * h > 0.5 && doublings < MOST_DOUBLINGS; h /= 2) doublings++;

    memset(F, 0, bytes);
    for (int term = TERMS; term >= 1; term--) {
        multiply(n, A, F, h / (term + 1), 0, next);
        for (int k = 0; k < n; k++) next[k * n + k] += h;
        memcpy(F, next, bytes);
    }
    multiply(n, A, F, 1, 0, G);
    while (doublings--) {
        multiply(n, G, F, 1, 2, next);
        memcpy(F, next, bytes);
        multiply(n, G, G, 1, 2, next);
        memcpy(G, next, bytes);
    }
}

/* With a known n, the loops are written out. */
ND_PORTABLE void nd_propagator(int n, double h, const double *A, double *G_and_F) {
    if (n == 1) sum_and_double(1, h, A, G_and_F);
    else if (n == 2) sum_and_double(2, h, A, G_and_F);
    else if (n == 3) sum_and_double(3, h, A, G_and_F);
    else sum_and_double(n, h, A, G_and_F);
}

#ifndef __CUDACC__
nd_decay_table nd_tabulate_decay(double exponent) {
    nd_decay_table table = {exponent, {1}, {1}};
    for (int k = 1; k < 256; k++) {
        table.fine[k] = exp(exponent * k);
        table.coarse[k] = exp(exponent * (256 * k));
    }
    return table;
}

nd_propagator_table nd_tabulate_propagator(int n, double dt, const double *A) {
    nd_propagator_table table = {.dt = dt};
    double computed[3 * ND_TABULATED_ENTRIES / 2];
    const int entries = 2 * n * n;
    memcpy(table.A, A, (size_t)(n * n) * sizeof *A);
    for (int k = 1; k < 256; k++) {
        nd_propagator(n, dt * k, A, computed);
        memcpy(table.fine + k * entries, computed, (size_t)entries * sizeof *computed);
        nd_propagator(n, dt * (256 * k), A, computed);
        memcpy(table.coarse + k * entries, computed, (size_t)entries * sizeof *computed);
    }
    return table;
}
#endif
