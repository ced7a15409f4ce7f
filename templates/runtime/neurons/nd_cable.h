/* The cable equation on a tree.
 *
 * Eliminating compartments from the tips inward leaves one equation at the pivot and fills nothing in, so the
 * solution takes linear time (Hines 1984). The compiler's cable.py says what the equations are. */
#ifndef ND_CABLE_H
#define ND_CABLE_H

#include "../support/nd_basics.h"

#pragma GCC visibility push(hidden)

/* A compartment, its neighbour toward the solver's pivot, and whichever of the two is the other's child. */
typedef struct {
    int32_t own, inner, child;
} nd_link;

/* A cable's arrays follow one another. The first starts as each compartment's resistance toward its parent. */
enum { ND_CONDUCTANCE, ND_FAR_RESISTANCE, ND_DIAGONAL, ND_RIGHT_SIDE };

/* Turns each compartment's own resistance into the conductance of its link to its parent. */
ND_INLINE void nd_join_tree(const nd_link *tree, int32_t n, int32_t stride, real *links, const real *far_resistance) {
    for (int32_t k = 1; k < n; k++) {
        const int32_t child = tree[k].child, parent = tree[k].own + tree[k].inner - child;
        links[child * stride] = 1 / (links[child * stride] + far_resistance[parent * stride]);
    }
}

/* One text serves a single cell and a vector of cells, so both round alike. */
#define ND_DEFINE_SOLVER(name, Value)                                                                                  \
    ND_INLINE void name(const nd_link *tree, int32_t n, int32_t stride, real reach, Value *v, const Value *g,          \
                        Value *diagonal, Value *right) {                                                               \
        for (const nd_link *link = tree + n - 1; link > tree; link--) {                                                \
            const int32_t own = link->own * stride, inner = link->inner * stride;                                      \
            const Value conductance = g[link->child * stride], inflow = conductance * (v[inner] - v[own]);             \
            const Value leak = diagonal[own], source = right[own] + inflow;                                            \
            const Value inverse = 1 / (leak + conductance), share = conductance * inverse;                             \
            diagonal[inner] += (conductance * leak) * inverse;                                                         \
            right[inner] += share * source - inflow;                                                                   \
            diagonal[own] = share;                                                                                     \
            right[own] = source * inverse;                                                                             \
        }                                                                                                              \
        const int32_t pivot = tree->own * stride;                                                                      \
        right[pivot] /= diagonal[pivot];                                                                               \
        v[pivot] += reach * right[pivot];                                                                              \
        for (const nd_link *link = tree + 1; link < tree + n; link++) {                                                \
            const int32_t own = link->own * stride;                                                                    \
            right[own] += diagonal[own] * right[link->inner * stride];                                                 \
            v[own] += reach * right[own];                                                                              \
        }                                                                                                              \
    }

/* The current into the compartment `own` from its neighbours. The arrays start at the cell's first compartment. */
ND_INLINE double nd_axial_current(const nd_link *tree, int32_t n, int32_t stride, const real *v,
                                  const real *conductance, int32_t own) {
    double current = 0;
    for (const nd_link *link = tree + 1; link < tree + n; link++) {
        if (link->own != own && link->inner != own) continue;
        const int32_t neighbour = link->own + link->inner - own;
        current += conductance[link->child * stride] * (v[neighbour * stride] - v[own * stride]);
    }
    return current;
}

#pragma GCC visibility pop

#endif
