/* Failures. Each thread has an nd_failure of its own, which keeps the first that is noted in it.
 *
 * Throughout the runtime, a function that can fail returns an int: 0, or 1 once it has noted the cause. The functions
 * here return 1, so that a caller can note a failure and return in one line. */
#ifndef ND_FAILURE_H
#define ND_FAILURE_H

#include "nd_basics.h"

#pragma GCC visibility push(hidden)

/* `line` is that of the model file, or 0. */
int nd_fail(nd_failure *failure, int kind, int line, const char *format, ...)
    __attribute__((cold, format(printf, 4, 5)));
/* For a mistake in the data that was given for a variable. `row` is -1 if no single row is at fault. */
int nd_fail_in_data(nd_failure *failure, int line, int variable, int64_t row, const char *format, ...)
    __attribute__((cold, format(printf, 5, 6)));
int nd_fail_for_memory(nd_failure *failure, double bytes) __attribute__((cold));

/* ---- What several workers may find, each in its own order. All other failures come before these. ---- */

static inline nd_failure_order nd_before_step(int64_t step, int block, int64_t cause, int64_t place) {
    return (nd_failure_order){{2 * step, block, cause, place}};
}

static inline nd_failure_order nd_during_step(int64_t step, int block, int64_t cause, int64_t place) {
    return (nd_failure_order){{2 * step + 1, block, cause, place}};
}

/* Than the failure that is noted, if there is one. */
bool nd_is_earlier(nd_failure_order order, const nd_failure *failure);
/* It takes the place of a later one. */
int nd_fail_in_order(nd_failure *failure, nd_failure_order order, int kind, int line, const char *format, ...)
    __attribute__((cold, format(printf, 5, 6)));

#pragma GCC visibility pop

#endif
