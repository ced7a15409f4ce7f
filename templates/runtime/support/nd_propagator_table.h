/* Reads a table of propagators. On a GPU it must follow propagator.c. */
#ifndef ND_PROPAGATOR_TABLE_H
#define ND_PROPAGATOR_TABLE_H

#include "nd_functions.h"

/* One step after another gives G = G_1 + G_2 + G_1 G_2 and F = F_1 + F_2 + G_1 F_2. The loops are written out, so
 * that the C compiler drops the entries that a handler does not use. */
ND_INLINE_HELPER void nd_look_up_propagator(int n, const nd_propagator_table *table, int64_t steps, double *G_and_F) {
    if (__builtin_expect((uint64_t)steps > UINT16_MAX, 0)) {
        double computed[3 * ND_TABULATED_ENTRIES / 2];
        nd_propagator(n, table->dt * (double)steps, table->A, computed);
        ND_UNROLL for (int k = 0; k < 2 * n * n; k++) G_and_F[k] = computed[k];
        return;
    }
    const double *first = table->fine + (steps & 255) * 2 * n * n, *second = table->coarse + (steps >> 8) * 2 * n * n;
    ND_UNROLL for (int place = 0; place < 2 * n * n; place++) {
        const int matrix = place - place % (n * n), row = place / n % n, column = place % n;
        double sum = first[place] + second[place];
        ND_UNROLL for (int k = 0; k < n; k++) sum += first[row * n + k] * second[matrix + k * n + column];
        G_and_F[place] = sum;
    }
}

#endif
