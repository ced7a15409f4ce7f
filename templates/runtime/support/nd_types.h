/* The types that the runtime shares with its host. Python reads this file together with nd_api.h. */
#ifndef ND_TYPES_H
#define ND_TYPES_H

#include <stdint.h>

enum { ND_WRONG_MODEL = 1, ND_NO_MEMORY, ND_FAILED_RUN, ND_INTERRUPTED };

/* Of several failures, the one with the lowest keys is reported, so the split does not choose. */
enum { ND_ORDER_KEYS = 4 };
typedef struct {
    int64_t keys[ND_ORDER_KEYS];
} nd_failure_order;

typedef struct {
    int kind;
    int line;     /* in the model file, or 0 */
    int variable; /* whose given data is at fault, or -1 */
    int64_t row;  /* in that data, or -1 */
    nd_failure_order order;
    char message[768];
} nd_failure;

/* The `count` numbers first, first + stride, ... */
typedef struct {
    int64_t first, count, stride;
} nd_range;

#endif
