/* Noting a failure, with its message. */
#include "nd_failure.h"

#include <stdarg.h>
#include <stdio.h>

static void nd_note_failure(nd_failure *failure, nd_failure details, const char *format, va_list arguments) {
    if (failure->kind) return;
    *failure = details;
    vsnprintf(failure->message, sizeof failure->message, format, arguments);
}

int nd_fail(nd_failure *failure, int kind, int line, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    nd_note_failure(failure, (nd_failure){.kind = kind, .line = line, .variable = ND_NONE, .row = -1}, format,
                    arguments);
    va_end(arguments);
    return 1;
}

int nd_fail_in_data(nd_failure *failure, int line, int variable, int64_t row, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    const nd_failure details = {.kind = ND_WRONG_MODEL, .line = line, .variable = variable, .row = row};
    nd_note_failure(failure, details, format, arguments);
    va_end(arguments);
    return 1;
}

bool nd_is_earlier(nd_failure_order order, const nd_failure *failure) {
    if (!failure->kind) return true;
    for (int k = 0; k < ND_ORDER_KEYS; k++)
        if (order.keys[k] != failure->order.keys[k]) return order.keys[k] < failure->order.keys[k];
    return false;
}

int nd_fail_in_order(nd_failure *failure, nd_failure_order order, int kind, int line, const char *format, ...) {
    if (nd_is_earlier(order, failure)) failure->kind = 0;
    va_list arguments;
    va_start(arguments, format);
    const nd_failure details = {.kind = kind, .line = line, .variable = ND_NONE, .row = -1, .order = order};
    nd_note_failure(failure, details, format, arguments);
    va_end(arguments);
    return 1;
}

int nd_fail_for_memory(nd_failure *failure, double bytes) {
    return nd_fail(failure, ND_NO_MEMORY, 0, "out of memory: could not get another %.3g GB", bytes / 1e9);
}
