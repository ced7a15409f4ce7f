/* The parameters, and what follows directly from them: constants, times, sizes and selections. */
#include "nd_network.h"

#include "../support/nd_float_mode.h"

double nd_parameter(const nd_sim *sim, int variable, double written) {
    return sim->overridden[variable] ? sim->overrides[variable] : written;
}

void nd_refresh_parameters(nd_sim *sim) {
    if (!sim->parameters_stale) return;
    nd_model.set_parameters(sim, sim->parameters);
    sim->parameters_stale = false;
    sim->constants_stale = true;
    sim->is_validated = false;
}

void nd_refresh_constants(nd_sim *sim) {
    nd_refresh_parameters(sim);
    for (int b = 0; sim->constants_stale && b < nd_model.blocks; b++) {
        if (!nd_model.block[b].set_constants) continue;
        fenv_t callers;
        nd_start_listening(&callers);
        nd_model.block[b].set_constants(sim->parameters, sim->tables, sim->blocks[b].constants);
        sim->blocks[b].has_odd_constants = nd_has_heard_alarm(&callers);
    }
    sim->constants_stale = false;
}

int nd_validate(nd_sim *sim) {
    if (sim->is_validated || !nd_model.validate) return 0;
    nd_part first = nd_part_of(sim, 0, 0, 0);
    nd_model.validate(&first, (nd_place){0});
    sim->is_validated = !sim->failure.kind;
    return !sim->is_validated;
}

const nd_table *nd_tables_of(const nd_sim *sim) { return sim->tables; }

const double *nd_parameters(nd_sim *sim) {
    nd_refresh_parameters(sim);
    return sim->parameters;
}

int nd_parameter_is_set(const nd_sim *sim, int variable) { return sim->overridden[variable]; }

/* ---- Time ---- */

int64_t nd_nearest_step(const nd_sim *sim, double time) { return nd_in_steps(time, sim->parameters[nd_model.dt]); }

double nd_time_of(const nd_sim *sim, int64_t step) { return (double)step * sim->time_scale / sim->time_divisor; }
double nd_clock_ratio(const nd_sim *sim, int part) { return part ? sim->time_divisor : sim->time_scale; }
int64_t nd_step(const nd_sim *sim) { return sim->step; }

/* ---- Sizes and indices ---- */

int64_t nd_block_size(const nd_sim *sim, int block) { return sim->blocks[block].size; }

int nd_compartments(const nd_sim *sim, int block) {
    return nd_is_population(block) ? sim->populations[block].layout.compartments : 0;
}

int64_t nd_width(const nd_sim *sim, int block) {
    const int width = nd_model.block[block].population->width;
    return width == ND_NONE ? sim->blocks[block].size : llrint(sim->parameters[width]);
}

int nd_check_compartment(const nd_sim *sim, int population, double index, int line, nd_failure *failure) {
    const int32_t compartments = sim->populations[population].layout.compartments;
    if (nd_is_whole(index) && index > -0.5 && index < compartments - 0.5) return 0;
    return nd_fail(failure, ND_WRONG_MODEL, line, "%s has compartments 0 to %d, and none is number %.12g",
                   nd_model.block[population].name, compartments - 1, index);
}

static int read_index(nd_sim *sim, int parameter, int line, double *index) {
    const double value = sim->parameters[parameter];
    *index = rint(value);
    if (nd_is_whole(value)) return 0;
    return ND_WRONG(sim, line, "an index must be a whole number, not %.12g\n  hint: use round(...) or //", value);
}

/* A negative bound counts from the end, as in Python. */
static int read_bound(nd_sim *sim, int parameter, bool single, int block, int line, double *bound) {
    if (parameter == ND_NONE) return 0;
    if (read_index(sim, parameter, line, bound)) return 1;
    const double size = (double)sim->blocks[block].size;
    if (*bound < -size || *bound > (single ? size - 1 : size))
        return ND_WRONG(sim, line, "%.0f is outside %s, which has %.0f %s", *bound, nd_model.block[block].name, size,
                        nd_is_population(block) ? "neurons" : "synapses");
    if (*bound < 0) *bound += size;
    return 0;
}

ND_RARE int nd_resolve_selection(nd_sim *sim, nd_selection selection, int block, int line, nd_range *range) {
    const double size = (double)sim->blocks[block].size;
    double start = 0, stop = size, stride = 1;
    if (read_bound(sim, selection.start, selection.single, block, line, &start)) return 1;
    if (read_bound(sim, selection.stop, selection.single, block, line, &stop)) return 1;
    if (selection.stride != ND_NONE && read_index(sim, selection.stride, line, &stride)) return 1;
    if (stride < 1) return ND_WRONG(sim, line, "the stride must be at least 1");
    const double count = selection.single ? 1 : fmax(0, ceil((stop - start) / stride));
    *range = (nd_range){(int64_t)start, (int64_t)count, (int64_t)fmin(stride, fmax(size, 1))};
    return 0;
}

int64_t nd_longest_delay(const nd_sim *sim, int block, int event) {
    int64_t longest = 0;
    ND_EACH_PROJECTION (b)
        ND_EACH_ROUTE (number, b) {
            const nd_route *route = &nd_model.block[b].projection->route[number];
            const int64_t delay = nd_projection_state_of(sim, b)->delays[number].longest;
            if (route->population == block && route->event == event && delay > longest) longest = delay;
        }
    return longest;
}

bool nd_has_values_in_host_order(const nd_sim *sim, int b) {
    const nd_block *block = &nd_model.block[b];
    for (int v = block->first_array; v < block->first_array + block->arrays; v++)
        if (nd_is_in_host_order(&sim->tables[v])) return true;
    return false;
}
