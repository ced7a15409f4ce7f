/* Compartmental cells: their layout in memory, and the solution of their cable equations. */
#include "nd_runtime.h"

static bool is_compartment(double index, int32_t compartments) {
    return nd_is_whole(index) && index > -0.5 && index < compartments - 0.5;
}

int nd_check_compartment(nd_sim *sim, const nd_part *part, int population, int line, double index) {
    const int32_t compartments = sim->blocks[population].layout.compartments;
    return !is_compartment(index, compartments) &&
           nd_fail(sim, part, ND_WRONG_MODEL, line, "%s has compartments 0 to %d, and none is number %.12g",
                   nd_model.block[population].name, compartments - 1, index);
}

/* Enough cells are interleaved, a lane for each. A few lie one after another, and vectors run along them. */
int nd_lay_out_cells(nd_sim *sim, int b) {
    const nd_population *population = nd_model.block[b].population;
    nd_block_state *state = &sim->blocks[b];
    const nd_table *tree = &sim->tables[population->tree_table];
    const int32_t lanes = nd_has_device() ? ND_WARP : ND_LANES;
    const int32_t compartments = (int32_t)tree->rows, group = 2 * state->size >= lanes + 2 ? lanes : 1;
    const int32_t span = (compartments * group + ND_BLOCK - 1) / ND_BLOCK * ND_BLOCK;
    state->layout = (nd_layout){(int32_t)state->size, compartments, group, span};
    if (!(state->tree = nd_allocate(sim, NULL, compartments, sizeof(nd_link)))) return 1;
    for (int32_t k = 0; k < compartments; k++) {
        const double *row = tree->values + 3 * k;
        const int32_t own = (int32_t)row[0], inner = (int32_t)row[1];
        state->tree[k] = (nd_link){own, inner, row[2] == inner ? own : inner};
    }
    const double trigger = population->trigger == ND_NONE ? 0 : sim->parameters[population->trigger];
    if (nd_check_compartment(sim, NULL, b, nd_model.block[b].line, trigger)) return 1;
    state->trigger = (int32_t)rint(trigger);
    return 0;
}

static real **cable_arrays(const nd_part *part, const nd_task *task) {
    return part->own + (task->variable - nd_model.block[part->block].first_array);
}

void nd_join_compartments(nd_part *part, const nd_task *task) {
    real **arrays = cable_arrays(part, task);
    const nd_layout layout = part->layout;
    for (int32_t base = part->begin; base < part->end; base += layout.span)
        for (int32_t lane = base; lane < base + layout.group; lane++)
            nd_join_tree(part->tree, layout.compartments, layout.group, arrays[ND_CONDUCTANCE] + lane,
                         arrays[ND_FAR_RESISTANCE] + lane);
}

typedef real Lanes __attribute__((vector_size(ND_VECTOR_BYTES), may_alias));

ND_DEFINE_SOLVER(solve_one, real)
ND_DEFINE_SOLVER(solve_lanes, Lanes)

void nd_solve_cable(nd_part *part, const nd_task *task) {
    const nd_block *block = &nd_model.block[part->block];
    const nd_link *tree = part->sim->blocks[part->block].tree;
    const int32_t n = part->layout.compartments;
    const real reach = block->population->centred ? 2 : 1;
    real **arrays = cable_arrays(part, task), *v = part->own[task->state - block->first_array];
    for (int32_t at = part->begin; at < part->end; at += part->layout.span) {
        real *g = arrays[ND_CONDUCTANCE] + at, *diagonal = arrays[ND_DIAGONAL] + at,
             *right = arrays[ND_RIGHT_SIDE] + at;
        if (part->layout.group == 1) solve_one(tree, n, 1, reach, v + at, g, diagonal, right);
        else solve_lanes(tree, n, 1, reach, (Lanes *)(v + at), (Lanes *)g, (Lanes *)diagonal, (Lanes *)right);
    }
}
