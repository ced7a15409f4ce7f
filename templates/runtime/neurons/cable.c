/* Compartmental cells: their layout in memory, and the solution of their cable equations. */
#include "nd_neurons.h"

/* Enough cells are interleaved, a lane for each. A few lie one after another, and vectors run along them. */
nd_layout nd_lay_out_cells(int32_t neurons, int32_t compartments, int32_t lanes) {
    const int32_t group = 2 * (int64_t)neurons >= lanes + 2 ? lanes : 1;
    const int32_t span = (compartments * group + ND_TILE - 1) / ND_TILE * ND_TILE;
    return (nd_layout){neurons, compartments, group, span};
}

nd_link *nd_make_tree(const double *rows, int32_t compartments, nd_failure *failure) {
    nd_link *tree = nd_allocate(failure, compartments, sizeof *tree);
    for (int32_t k = 0; tree && k < compartments; k++) {
        const double *row = rows + 5 * k;
        tree[k] = (nd_link){(int32_t)row[0], (int32_t)row[1], (int32_t)row[3], (int32_t)row[4]};
    }
    return tree;
}

void nd_join_compartments(const nd_neurons *cells, const nd_link *tree, real *const *arrays) {
    const nd_layout layout = cells->layout;
    for (int32_t base = cells->begin; base < cells->end; base += layout.span)
        for (int32_t lane = base; lane < base + layout.group; lane++)
            nd_join_tree(tree, layout.compartments, layout.group, arrays[ND_CONDUCTANCE] + lane,
                         arrays[ND_FAR_RESISTANCE] + lane);
}

typedef real Lanes __attribute__((vector_size(ND_VECTOR_BYTES), may_alias));

ND_DEFINE_SOLVER(solve_one, real)
ND_DEFINE_SOLVER(solve_lanes, Lanes)

void nd_solve_cable(const nd_neurons *cells, const nd_link *tree, real *const *arrays, real *v, bool centred) {
    const int32_t n = cells->layout.compartments;
    const real reach = centred ? 2 : 1; /* a centred step solves for half the step, and goes twice as far */
    for (int32_t at = cells->begin; at < cells->end; at += cells->layout.span) {
        real *g = arrays[ND_CONDUCTANCE] + at, *far = arrays[ND_FAR_RESISTANCE] + at;
        real *diagonal = arrays[ND_DIAGONAL] + at, *right = arrays[ND_RIGHT_SIDE] + at;
        if (cells->layout.group == 1) solve_one(tree, n, 1, reach, v + at, g, far, diagonal, right);
        else
            solve_lanes(tree, n, 1, reach, (Lanes *)(v + at), (Lanes *)g, (Lanes *)far, (Lanes *)diagonal,
                        (Lanes *)right);
    }
}
