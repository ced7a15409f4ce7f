/* The types that the runtime shares with its host. Python reads this file together with nd_api.h. */
#ifndef ND_TYPES_H
#define ND_TYPES_H

#include <stdint.h>

enum { ND_WRONG_MODEL = 1, ND_NO_MEMORY, ND_FAILED_RUN, ND_INTERRUPTED };

typedef struct {
    int kind;
    int line;     /* in the model file, or 0 */
    int variable; /* whose given data is at fault, or -1 */
    int64_t row;  /* in that data, or -1 */
    char message[512];
} nd_failure;

/* The `count` numbers first, first + stride, ... */
typedef struct {
    int64_t first, count, stride;
} nd_range;

#endif
