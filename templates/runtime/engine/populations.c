/* A population's size, layout and arrays. */
#include "nd_engine.h"

static const double MOST_ELEMENTS = 2147482624; /* an element's index is an int32_t, with room for padding */

static int find_size(nd_sim *sim, int b) {
    const nd_block *block = &nd_model.block[b];
    const double size = sim->parameters[block->population->size];
    if (!nd_is_whole(size) || rint(size) < 1 || size > MOST_ELEMENTS)
        return ND_WRONG(sim, block->line, "the size of %s must be a whole number from 1 to %.0f, not %.12g",
                        block->name, MOST_ELEMENTS, size);
    sim->blocks[b].size = (int64_t)rint(size);
    const double width = block->population->width == ND_NONE ? 1 : sim->parameters[block->population->width];
    if (!nd_is_whole(width) || width < 0.5 || fmod(rint(size), rint(width)) != 0)
        return ND_WRONG(sim, block->line, "the sides of %s must be whole numbers from 1 up", block->name);
    return 0;
}

static int lay_out_compartments(nd_sim *sim, int b) {
    const nd_population *population = nd_model.block[b].population;
    nd_population_state *state = &sim->populations[b];
    const nd_table *tree = &sim->tables[population->tree_table];
    const int32_t compartments = (int32_t)tree->rows, lanes = nd_has_device() ? ND_WARP : ND_LANES;
    state->layout = nd_lay_out_cells((int32_t)sim->blocks[b].size, compartments, lanes);
    state->tree = nd_make_tree(tree->values, compartments, &sim->failure);
    if (!state->tree) return 1;
    ND_EACH_EVENT (event, b) {
        const int parameter = population->event_compartments[event];
        const double compartment = parameter == ND_NONE ? 0 : sim->parameters[parameter];
        if (nd_check_compartment(sim, b, compartment, nd_model.block[b].line, &sim->failure)) return 1;
        state->event_compartments[event] = (int32_t)rint(compartment);
    }
    return 0;
}

static int check_initial_tables(nd_sim *sim, int b) {
    const nd_block *block = &nd_model.block[b];
    const nd_layout layout = sim->populations[b].layout;
    for (int v = block->first_array; v < block->first_array + block->arrays; v++) {
        const nd_table *table = &sim->tables[v];
        if (!table->given || nd_model.variable[v].flags & ND_SERIES) continue;
        if (layout.compartments == 1 && table->columns == nd_width(sim, b) &&
            table->rows * table->columns == layout.neurons)
            sim->tables[v] = (nd_table){table->values, layout.neurons, 1, 0, true}; /* a grid, row after row */
        if ((table->rows != 1 && table->rows != layout.neurons) ||
            (table->columns != 1 && table->columns != layout.compartments))
            return ND_WRONG_DATA(sim, v, -1, "%s has %d neurons, but %lld values were given for %s", block->name,
                                 layout.neurons, (long long)(table->rows * table->columns), nd_model.variable[v].name);
    }
    return 0;
}

ND_RARE int nd_lay_out_population(nd_sim *sim, int b) {
    const nd_block *block = &nd_model.block[b];
    nd_population_state *state = &sim->populations[b];
    if (find_size(sim, b)) return 1;
    state->layout = (nd_layout){(int32_t)sim->blocks[b].size, 1, ND_TILE, ND_TILE};
    state->event_compartments = nd_allocate(&sim->failure, nd_event_count(b), sizeof(int32_t));
    if (!state->event_compartments) return 1;
    if (block->population->tree_table != ND_NONE && lay_out_compartments(sim, b)) return 1;
    const int64_t elements = nd_elements_below(state->layout, state->layout.neurons);
    if ((double)elements > MOST_ELEMENTS)
        return ND_WRONG(sim, block->line, "%s has more than %.0f compartments", block->name, MOST_ELEMENTS);
    state->elements = (int32_t)elements;
    return check_initial_tables(sim, b);
}

/* Besides its arrays: its refractory period, and its places in the timing wheel and the list of spikes. */
double nd_bytes_per_element(int b) { return (double)nd_model.block[b].arrays * sizeof(real) + 16; }

static int64_t array_bytes(const nd_population_state *state) {
    return nd_staggered_bytes(state->elements * (int64_t)sizeof(real));
}

/* One rank of many writes only stretches of large arrays, and small pages keep the rest out of its memory. */
ND_RARE int nd_allocate_neuron_arrays(nd_sim *sim) {
    int64_t bytes = 0;
    ND_EACH_POPULATION (b) bytes += nd_model.block[b].arrays * array_bytes(&sim->populations[b]);
    const bool is_mostly_unused = sim->comm.ranks > 2 && bytes > ND_HUGE_PAGE;
    char *next = sim->neuron_arrays =
        is_mostly_unused ? nd_allocate(&sim->failure, bytes, 1) : nd_allocate_for_neurons(&sim->failure, bytes);
    ND_EACH_POPULATION (b)
        for (int k = 0; next && k < nd_model.block[b].arrays; k++, next += array_bytes(&sim->populations[b]))
            sim->populations[b].arrays[k] = (real *)next;
    return !next;
}

ND_RARE int nd_allocate_population(nd_sim *sim, int b) {
    nd_population_state *state = &sim->populations[b];
    nd_failure *failure = &sim->failure;
    state->arrays = nd_allocate(failure, nd_model.block[b].arrays, sizeof(real *));
    state->refractory_until = nd_allocate(failure, state->elements, sizeof(int64_t));
    state->histories = nd_allocate(failure, nd_event_count(b), sizeof *state->histories);
    state->held = nd_allocate(failure, state->elements / ND_TILE, sizeof(uint64_t));
    return failure->kind != 0;
}

ND_RARE void nd_free_population(nd_population_state *state, int b) {
    if (state->histories)
        ND_EACH_EVENT (event, b) nd_free_history(state->histories[event]);
    void *owned[] = {state->tree,
                     state->arrays,
                     state->bounds,
                     state->refractory_until,
                     state->held,
                     state->histories,
                     state->event_compartments};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) nd_free(owned[k]);
}

/* Padding is computed with the rest, so it gets the values of a real neuron rather than zeros. */
void nd_initialise_neurons(nd_part *part, nd_formula *formula) {
    if (!formula) return;
    const nd_neurons own = part->neurons;
    for (int32_t element = own.begin; element < own.end; element++) {
        const int32_t neuron = nd_neuron_of(own.layout, element);
        formula(part, (nd_place){.neuron = neuron < own.last ? neuron : own.last - 1, .element = element});
    }
}
