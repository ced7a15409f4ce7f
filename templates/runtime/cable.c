/* Compartmental cells: their layout in memory, and the solution of the cable equation on a tree.
 *
 * Eliminating compartments from the tips inward leaves one equation at the pivot and fills nothing in, so the
 * solution takes linear time (Hines 1984). numerics/cable.py says what the equations are.
 */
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
    const int32_t compartments = (int32_t)tree->rows, group = 2 * state->size >= ND_LANES + 2 ? ND_LANES : 1;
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

/* A cable's arrays follow one another. The first starts as each compartment's resistance toward its parent. */
enum { CONDUCTANCE, FAR_RESISTANCE, DIAGONAL, RIGHT_SIDE };

static real **cable_arrays(const nd_part *part, const nd_task *task) {
    return part->own + (task->variable - nd_model.block[part->block].first_array);
}

void nd_join_compartments(nd_part *part, const nd_task *task) {
    real **arrays = cable_arrays(part, task);
    const nd_link *tree = part->sim->blocks[part->block].tree;
    const int32_t group = part->layout.group;
    for (int32_t base = part->begin; base < part->end; base += part->layout.span)
        for (int32_t k = 1; k < part->layout.compartments; k++) {
            const int32_t child = tree[k].child, parent = tree[k].own + tree[k].inner - child;
            for (int32_t lane = base; lane < base + group; lane++) {
                real *link = &arrays[CONDUCTANCE][lane + child * group];
                *link = 1 / (*link + arrays[FAR_RESISTANCE][lane + parent * group]);
            }
        }
}

double nd_axial(const nd_part *self, const real *v, const real *conductance, int32_t element) {
    const nd_block_state *state = &self->sim->blocks[self->block];
    const int32_t own = nd_compartment_of(self->layout, element), group = self->layout.group,
                  base = element - own * group;
    double current = 0;
    for (const nd_link *link = state->tree + 1; link < state->tree + self->layout.compartments; link++)
        if (link->own == own || link->inner == own)
            current += conductance[base + link->child * group] *
                       (v[base + (link->own + link->inner - own) * group] - v[element]);
    return current;
}

typedef real Lanes __attribute__((vector_size(ND_VECTOR_BYTES), may_alias));

/* One text serves a single cell and a vector of cells, so both round alike. */
#define DEFINE_SOLVER(name, Value)                                                                                     \
    static void name(const nd_link *tree, int32_t n, real reach, Value *v, const Value *g, Value *diagonal,            \
                     Value *right) {                                                                                   \
        for (const nd_link *link = tree + n - 1; link > tree; link--) {                                                \
            const Value conductance = g[link->child], inflow = conductance * (v[link->inner] - v[link->own]);          \
            const Value own = diagonal[link->own], source = right[link->own] + inflow;                                 \
            const Value inverse = 1 / (own + conductance), share = conductance * inverse;                              \
            diagonal[link->inner] += (conductance * own) * inverse;                                                    \
            right[link->inner] += share * source - inflow;                                                             \
            diagonal[link->own] = share;                                                                               \
            right[link->own] = source * inverse;                                                                       \
        }                                                                                                              \
        v[tree->own] += reach * (right[tree->own] /= diagonal[tree->own]);                                             \
        for (const nd_link *link = tree + 1; link < tree + n; link++)                                                  \
            v[link->own] += reach * (right[link->own] += diagonal[link->own] * right[link->inner]);                    \
    }

DEFINE_SOLVER(solve_one, real)
DEFINE_SOLVER(solve_lanes, Lanes)

void nd_solve_cable(nd_part *part, const nd_task *task) {
    const nd_block *block = &nd_model.block[part->block];
    const nd_link *tree = part->sim->blocks[part->block].tree;
    const int32_t n = part->layout.compartments;
    const real reach = block->population->centred ? 2 : 1;
    real **arrays = cable_arrays(part, task), *v = part->own[task->state - block->first_array];
    for (int32_t at = part->begin; at < part->end; at += part->layout.span) {
        real *g = arrays[CONDUCTANCE] + at, *diagonal = arrays[DIAGONAL] + at, *right = arrays[RIGHT_SIDE] + at;
        if (part->layout.group == 1) solve_one(tree, n, reach, v + at, g, diagonal, right);
        else solve_lanes(tree, n, reach, (Lanes *)(v + at), (Lanes *)g, (Lanes *)diagonal, (Lanes *)right);
    }
}
