/* What lies beyond the edge of a grid. */
#ifndef ND_BOUNDARY_H
#define ND_BOUNDARY_H

#include "../support/nd_basics.h"

typedef enum { ND_ZERO, ND_WRAP, ND_EDGE } nd_boundary;

/* Where a coordinate beyond the edge reads from, or -1 for zero. */
ND_INLINE int64_t nd_folded(int64_t at, int64_t size, nd_boundary boundary) {
    if (at >= 0 && at < size) return at;
    if (boundary == ND_WRAP) return (at % size + size) % size;
    if (boundary == ND_EDGE) return at < 0 ? 0 : size - 1;
    return -1;
}

#endif
