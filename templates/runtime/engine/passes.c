/* From the table and formulas of a convolution's pass to its shape and weights. */
#include "nd_engine.h"

#include <stdio.h>

static const double MOST_OFFSET = 1e6;

static nd_pass_shape shape_of(const nd_sim *sim, const nd_pass *pass) {
    nd_pass_shape shape = {
        .width = nd_width(sim, pass->block),
        .ahead = pass->round == ND_NONE || nd_has_device() ? 0 : ND_STEPS_AHEAD,
        .boundary = pass->boundary,
        .per_cell = pass->per_cell,
        .has_outer_weight = pass->outer_weight != NULL,
    };
    shape.height = sim->blocks[pass->block].size / shape.width;
    for (int axis = 0; axis < ND_AXES; axis++) {
        shape.low[axis] = pass->low[axis] == ND_NONE ? 0 : llrint(sim->parameters[pass->low[axis]]);
        shape.high[axis] = pass->high[axis] == ND_NONE ? 0 : llrint(sim->parameters[pass->high[axis]]);
    }
    nd_complete_shape(&shape);
    if (pass->table != ND_NONE)
        shape.per_cell = sim->tables[pass->table].rows * sim->tables[pass->table].columns > shape.taps;
    return shape;
}

ND_RARE int nd_check_pass(nd_sim *sim, int number, double *bytes) {
    const nd_pass *pass = &nd_model.pass[number];
    const int source = nd_model.variable[pass->source].block;
    const int64_t cells = sim->blocks[pass->block].size;
    if (sim->blocks[source].size != cells || nd_width(sim, source) != nd_width(sim, pass->block))
        return ND_WRONG(sim, pass->line, "%s and %s must be grids of the same shape", nd_model.block[source].name,
                        nd_model.block[pass->block].name);
    for (int axis = 0; axis < ND_AXES; axis++) {
        if (pass->low[axis] == ND_NONE) continue;
        const double low = sim->parameters[pass->low[axis]], high = sim->parameters[pass->high[axis]];
        if (!nd_is_whole(low) || !nd_is_whole(high) || low > high || low < (axis == ND_LAG ? 0 : -MOST_OFFSET) ||
            high > MOST_OFFSET)
            return ND_WRONG(sim, pass->line, "%.12g..%.12g is no range of whole numbers up to %.0f", low, high,
                            MOST_OFFSET);
    }
    const nd_pass_shape shape = shape_of(sim, pass);
    *bytes += nd_bytes_of_pass(&shape);
    if (pass->table == ND_NONE) return 0;
    const nd_table *table = &sim->tables[pass->table];
    const int64_t values = table->rows * table->columns, kernels = values / shape.taps;
    if (values && values % shape.taps == 0 && (pass->picks || kernels == 1 || kernels == cells)) return 0;
    return ND_WRONG_DATA(sim, pass->table, -1, "%s has %lld values, but needs %lld for all cells, or for each %s",
                         nd_model.variable[pass->table].name, (long long)values, (long long)shape.taps,
                         pass->picks ? "kernel of the bank" : "cell");
}

ND_RARE int nd_start_passes(nd_worker *worker) {
    const nd_sim *sim = worker->sim;
    for (int number = 0; number < nd_model.passes; number++) {
        const nd_pass *pass = &nd_model.pass[number];
        const nd_pass_shape shape = shape_of(sim, pass);
        if (nd_start_pass(&worker->passes[number], &shape, &worker->parts[pass->block]->neurons,
                          nd_whole_array(sim, pass->source), nd_whole_array(sim, pass->result), &worker->failure))
            return 1;
    }
    return 0;
}

typedef struct {
    const nd_pass *pass;
    const nd_pass_shape *shape;
    nd_part *part;
} Weigher;

static int fail_for_weight(const Weigher *weigher, int32_t cell, int64_t tap) {
    const nd_pass *pass = weigher->pass;
    nd_failure *failure = weigher->part->failure;
    if (pass->picks)
        return nd_fail(failure, ND_WRONG_MODEL, pass->line, "`pick` names no kernel of the bank for cell %d", cell);
    int32_t offset[ND_AXES];
    nd_offset_of_tap(weigher->shape, tap, offset);
    static const char *const axes[ND_AXES] = {[ND_LAG] = "lag", [ND_Y] = "the offset in y", [ND_X] = "the offset in x"};
    char place[128] = "";
    for (int axis = 0, length = 0; axis < ND_AXES; axis++)
        if (pass->low[axis] != ND_NONE)
            length += snprintf(place + length, sizeof place - (size_t)length, " %s %s is %d", length ? "and" : "where",
                               axes[axis], offset[axis]);
    return nd_fail(failure, ND_WRONG_MODEL, pass->line, "the kernel of cell %d is not finite%s", cell, place);
}

static int weigh_cell(void *context, int32_t cell, real *weights, int64_t stride) {
    const Weigher *weigher = context;
    const nd_pass_shape *shape = weigher->shape;
    for (int64_t tap = 0; tap < shape->weights_per_cell; tap++) {
        nd_formula *formula = tap < shape->inner_taps ? weigher->pass->weight : weigher->pass->outer_weight;
        nd_place at = {.neuron = cell, .element = cell};
        nd_offset_of_tap(shape, tap, at.offset);
        weights[tap * stride] = (real)formula(weigher->part, at);
        if (!isfinite(weights[tap * stride])) return fail_for_weight(weigher, cell, tap);
    }
    return 0;
}

void nd_weigh_own_pass(nd_worker *worker, int number) {
    const nd_pass *pass = &nd_model.pass[number];
    const nd_pass_state *state = &worker->passes[number];
    nd_weigh_pass(state, weigh_cell, &(Weigher){pass, &state->shape, worker->parts[pass->block]});
}
