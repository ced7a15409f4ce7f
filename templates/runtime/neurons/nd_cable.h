/* The cable equation on a tree.
 *
 * Eliminating compartments from the tips inward leaves one equation at the pivot and fills nothing in, so the
 * solution takes linear time (Hines 1984). The compiler's implicit.py says what the equations are.
 *
 * Where three or more compartments meet, the joint is a node without membrane, as in NEURON and Arbor. So the
 * children share their parent's half resistance. */
#ifndef ND_CABLE_H
#define ND_CABLE_H

#include "../support/nd_basics.h"

#pragma GCC visibility push(hidden)

/* A compartment, and its neighbour toward the solver's pivot. */
typedef struct {
    int32_t own, inner;
    int32_t joint; /* the compartment at whose far end the two meet, or -1 for the root's near end */
    int32_t fork;  /* how many neighbouring links share that joint, or 0 if it only joins a parent and its child */
} nd_link;

/* A cable's arrays follow one another. The first starts as each compartment's resistance toward its parent, and stays
 * so at a fork. The solver leaves each compartment's change in the last. */
enum { ND_CONDUCTANCE, ND_FAR_RESISTANCE, ND_DIAGONAL, ND_RIGHT_SIDE };

ND_INLINE int32_t nd_child_of(const nd_link *link) { return link->own + link->inner - link->joint; }

/* Whether it is the first of the links that share its joint. Not for the pivot. */
ND_INLINE bool nd_starts_joint(const nd_link *link) {
    return link[-1].inner != link->inner || link[-1].joint != link->joint;
}

/* The resistance from the centre of the compartment k to a link's joint. */
#define ND_TO_JOINT(link, k, near, far, stride) ((k) == (link)->joint ? (far) : (near))[(k) * (stride)]

/* Where there is no fork, turns a child's own resistance into the conductance of its link to its parent. */
ND_INLINE void nd_join_tree(const nd_link *tree, int32_t n, int32_t stride, real *near, real *far) {
    const real open = (real)1e20; /* a fork would make NaN of an infinite resistance */
    for (int32_t k = 0; k < n * stride; k += stride) {
        if (near[k] > open) near[k] = open;
        if (far[k] > open) far[k] = open;
    }
    for (const nd_link *link = tree + 1; link < tree + n; link++)
        if (!link->fork) {
            const int32_t child = nd_child_of(link) * stride;
            near[child] = 1 / (near[child] + far[link->joint * stride]);
        }
}

/* Going inward, a compartment's change becomes right + diagonal * (the change of its inner neighbour).
 *
 * A fork's joint starts at the inner compartment's voltage. It takes in the outer ones, and is then eliminated itself.
 * That is written with resistances, since a soma's is 0.
 *
 * One text serves a single cell and a vector of cells, so both round alike. */
#define ND_DEFINE_SOLVER(name, Value)                                                                                  \
    ND_INLINE void name##_fork(const nd_link *first, int32_t stride, const Value *v, const Value *near,                \
                               const Value *far, Value *diagonal, Value *right) {                                      \
        const int32_t inner = first->inner * stride;                                                                   \
        Value leak = {0}, source = {0};                                                                                \
        for (const nd_link *link = first; link < first + first->fork; link++) {                                        \
            const int32_t own = link->own * stride;                                                                    \
            const Value resistance = ND_TO_JOINT(link, link->own, near, far, stride), drop = v[inner] - v[own];        \
            const Value share = 1 / (1 + diagonal[own] * resistance), through = diagonal[own] * share;                 \
            leak += through;                                                                                           \
            source += share * right[own] - through * drop;                                                             \
            diagonal[own] = share;                                                                                     \
            right[own] = share * (resistance * right[own] + drop);                                                     \
        }                                                                                                              \
        const Value resistance = ND_TO_JOINT(first, first->inner, near, far, stride),                                  \
                    share = 1 / (1 + leak * resistance);                                                               \
        diagonal[inner] += share * leak;                                                                               \
        right[inner] += share * source;                                                                                \
        for (const nd_link *link = first; link < first + first->fork; link++) {                                        \
            const int32_t own = link->own * stride;                                                                    \
            right[own] += diagonal[own] * (share * resistance * source);                                               \
            diagonal[own] *= share;                                                                                    \
        }                                                                                                              \
    }                                                                                                                  \
                                                                                                                       \
    ND_INLINE void name##_link(const nd_link *link, int32_t stride, const Value *v, const Value *g, Value *diagonal,   \
                               Value *right) {                                                                         \
        const int32_t own = link->own * stride, inner = link->inner * stride;                                          \
        const Value conductance = g[nd_child_of(link) * stride], inflow = conductance * (v[inner] - v[own]);           \
        const Value leak = diagonal[own], source = right[own] + inflow;                                                \
        const Value inverse = 1 / (leak + conductance), share = conductance * inverse;                                 \
        diagonal[inner] += (conductance * leak) * inverse;                                                             \
        right[inner] += share * source - inflow;                                                                       \
        diagonal[own] = share;                                                                                         \
        right[own] = source * inverse;                                                                                 \
    }                                                                                                                  \
                                                                                                                       \
    ND_INLINE void name##_pivot(const nd_link *tree, int32_t stride, real reach, Value *v, const Value *diagonal,      \
                                Value *right) {                                                                        \
        const int32_t pivot = tree->own * stride;                                                                      \
        right[pivot] /= diagonal[pivot];                                                                               \
        v[pivot] += reach * right[pivot];                                                                              \
    }                                                                                                                  \
                                                                                                                       \
    ND_INLINE void name##_outward(const nd_link *link, int32_t stride, real reach, Value *v, const Value *diagonal,    \
                                  Value *right) {                                                                      \
        const int32_t own = link->own * stride;                                                                        \
        right[own] += diagonal[own] * right[link->inner * stride];                                                     \
        v[own] += reach * right[own];                                                                                  \
    }                                                                                                                  \
                                                                                                                       \
    ND_INLINE void name(const nd_link *tree, int32_t n, int32_t stride, real reach, Value *v, const Value *g,          \
                        const Value *far, Value *diagonal, Value *right) {                                             \
        for (const nd_link *link = tree + n - 1; link > tree; link--) {                                                \
            if (__builtin_expect(link->fork, 0)) {                                                                     \
                link -= link->fork - 1;                                                                                \
                name##_fork(link, stride, v, g, far, diagonal, right);                                                 \
            } else name##_link(link, stride, v, g, diagonal, right);                                                   \
        }                                                                                                              \
        name##_pivot(tree, stride, reach, v, diagonal, right);                                                         \
        for (const nd_link *link = tree + 1; link < tree + n; link++)                                                  \
            name##_outward(link, stride, reach, v, diagonal, right);                                                   \
    }

/* The current into `own` from the fork whose first link this is. To `own`, the other branches are in parallel. */
ND_INLINE double nd_fork_current(const nd_link *first, int32_t stride, const real *v, const real *near, const real *far,
                                 int32_t own) {
    const double resistance = ND_TO_JOINT(first, own, near, far, stride);
    double conductance = 0, current = 0;
    for (int32_t branch = 0; branch <= first->fork; branch++) {
        const int32_t other = branch < first->fork ? first[branch].own : first->inner;
        if (other == own) continue;
        const double beyond = ND_TO_JOINT(first, other, near, far, stride), drop = v[other * stride] - v[own * stride];
        if (beyond == 0) return drop / resistance;
        conductance += 1 / beyond;
        current += drop / beyond;
    }
    return current / (1 + resistance * conductance);
}

/* The current into the compartment `own` from its neighbours. The arrays start at the cell's first compartment. */
ND_INLINE double nd_axial_current(const nd_link *tree, int32_t n, int32_t stride, const real *v,
                                  const real *conductance, const real *far, int32_t own) {
    double current = 0;
    for (const nd_link *link = tree + 1; link < tree + n; link += link->fork ? link->fork : 1) {
        bool is_here = link->own == own || link->inner == own;
        for (int32_t branch = 1; branch < link->fork; branch++) is_here |= link[branch].own == own;
        if (!is_here) continue;
        const int32_t neighbour = link->own + link->inner - own;
        current += link->fork ? nd_fork_current(link, stride, v, conductance, far, own)
                              : conductance[nd_child_of(link) * stride] * (v[neighbour * stride] - v[own * stride]);
    }
    return current;
}

#pragma GCC visibility pop

#endif
