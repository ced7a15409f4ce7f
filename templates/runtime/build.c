/* From parameters to a network at time 0. */
#include "nd_runtime.h"

static const double MOST_ELEMENTS = 2147482624; /* an element's index is an int32_t, with room for padding */

static int set_clock_and_seed(nd_sim *sim) {
    const double dt = sim->parameters[nd_model.dt], seed = sim->parameters[nd_model.seed];
    if (!(dt > 0 && isfinite(dt))) return nd_fail(sim, NULL, ND_WRONG_MODEL, 0, "dt must be positive, not %g", dt);
    sim->time_scale = dt;
    sim->time_divisor = 1;
    for (double power = 1e9; power >= 1; power /= 10)
        if (rint(dt * power) / power == dt) sim->time_scale = rint(dt * power), sim->time_divisor = power;
    if (sim->has_seed) return 0;
    if (!(seed >= 0 && seed <= 0x1p53 && seed == rint(seed)))
        return nd_fail(sim, NULL, ND_WRONG_MODEL, 0, "the seed must be a whole number from 0 up, not %g", seed);
    sim->seed = (uint64_t)seed;
    return 0;
}

int nd_resolve_selection(nd_sim *sim, nd_selection selection, int population, int line, nd_range *range) {
    const double size = (double)sim->blocks[population].size;
    const int given[] = {selection.start, selection.stop, selection.stride};
    double bound[] = {0, size, 1};
    for (int k = 0; k < 3; k++) {
        if (given[k] == ND_NONE) continue;
        const double value = sim->parameters[given[k]];
        if (!nd_is_whole(value))
            return nd_fail(sim, NULL, ND_WRONG_MODEL, line,
                           "an index must be a whole number, not %.12g\n  hint: use round(...) or //", value);
        bound[k] = rint(value);
        if (k == 2 && bound[k] < 1) return nd_fail(sim, NULL, ND_WRONG_MODEL, line, "the stride must be at least 1");
        if (k < 2 && (bound[k] < -size || bound[k] > size - selection.single))
            return nd_fail(sim, NULL, ND_WRONG_MODEL, line, "%.0f is outside %s, which has %.0f neurons", bound[k],
                           nd_model.block[population].name, size);
        if (bound[k] < 0) bound[k] += size;
    }
    const double count = selection.single ? 1 : fmax(0, ceil((bound[1] - bound[0]) / bound[2]));
    *range = (nd_range){(int64_t)bound[0], (int64_t)count, (int64_t)fmin(bound[2], size)};
    return 0;
}

static int size_population(nd_sim *sim, int b) {
    const nd_block *block = &nd_model.block[b];
    nd_block_state *state = &sim->blocks[b];
    const double size = sim->parameters[block->population->size];
    if (!nd_is_whole(size) || rint(size) < 1 || size > MOST_ELEMENTS)
        return nd_fail(sim, NULL, ND_WRONG_MODEL, block->line,
                       "the size of %s must be a whole number from 1 to %.0f, not %.12g", block->name, MOST_ELEMENTS,
                       size);
    state->size = (int64_t)rint(size);
    const double width = block->population->width == ND_NONE ? 1 : sim->parameters[block->population->width];
    if (!nd_is_whole(width) || width < 0.5 || fmod(rint(size), rint(width)) != 0)
        return nd_fail(sim, NULL, ND_WRONG_MODEL, block->line, "the sides of %s must be whole numbers from 1 up",
                       block->name);
    state->layout = (nd_layout){(int32_t)state->size, 1, ND_BLOCK, ND_BLOCK};
    if (block->population->tree_table != ND_NONE && nd_lay_out_cells(sim, b)) return 1;
    const int64_t elements = (state->size + state->layout.group - 1) / state->layout.group * state->layout.span;
    if ((double)elements > MOST_ELEMENTS)
        return nd_fail(sim, NULL, ND_WRONG_MODEL, block->line, "%s has more than %.0f compartments", block->name,
                       MOST_ELEMENTS);
    state->elements = (int32_t)elements;
    return 0;
}

static int check_initial_tables(nd_sim *sim, int b) {
    const nd_block *block = &nd_model.block[b];
    const nd_layout layout = sim->blocks[b].layout;
    for (int v = block->first_array; v < block->first_array + block->arrays; v++) {
        const nd_table *table = &sim->tables[v];
        if (!table->given || nd_model.variable[v].flags & ND_SERIES) continue;
        if (layout.compartments == 1 && table->columns == nd_width(sim, b) &&
            table->rows * table->columns == layout.neurons)
            nd_give(sim, v, table->values, layout.neurons, 1, 0); /* a grid, row after row */
        if ((table->rows != 1 && table->rows != layout.neurons) ||
            (table->columns != 1 && table->columns != layout.compartments))
            return nd_fail_in_table(sim, v, -1, "%s has %d neurons, but %lld values were given for %s", block->name,
                                    layout.neurons, (long long)(table->rows * table->columns),
                                    nd_model.variable[v].name);
    }
    return 0;
}

static int allocate_block(nd_sim *sim, int b) {
    const nd_block *block = &nd_model.block[b];
    nd_block_state *state = &sim->blocks[b];
    state->constants = nd_allocate(sim, NULL, 1, block->constants_size);
    state->streams = nd_allocate(sim, NULL, block->sites + 1, sizeof(uint64_t)); /* the last is the rule's */
    for (int site = 0; state->streams && site <= block->sites; site++)
        state->streams[site] = nd_stream(sim->seed, b, site == block->sites ? -1 : site);
    if (block->population) {
        state->arrays = nd_allocate(sim, NULL, block->arrays, sizeof(real *));
        for (int k = 0; state->arrays && k < block->arrays; k++)
            state->arrays[k] = nd_allocate(sim, NULL, state->elements, sizeof(real));
        state->refractory_until = nd_allocate(sim, NULL, state->elements, sizeof(int64_t));
        state->held = nd_allocate(sim, NULL, state->elements / ND_BLOCK, sizeof(uint64_t));
    }
    return sim->failure.kind != 0;
}

nd_part nd_part_of(nd_sim *sim, int b, int32_t first, int32_t last) {
    const nd_projection *projection = nd_model.block[b].projection;
    const nd_block_state *home = &sim->blocks[projection ? projection->post : b];
    const nd_layout layout = home->layout;
    return (nd_part){
        .constants = sim->blocks[b].constants,
        .streams = sim->blocks[b].streams,
        .own = sim->blocks[b].arrays,
        .pre = projection ? sim->blocks[projection->pre].arrays : NULL,
        .post = home->arrays,
        .layout = layout,
        .pre_layout = projection ? sim->blocks[projection->pre].layout : layout,
        .first = first,
        .last = last,
        .begin = (int32_t)(((int64_t)first + layout.group - 1) / layout.group * layout.span),
        .end = (int32_t)(((int64_t)last + layout.group - 1) / layout.group * layout.span),
        .trigger = home->trigger,
        .tree = home->tree,
        .tables = sim->tables,
        .time_scale = sim->time_scale,
        .time_divisor = sim->time_divisor,
        .refractory_until = home->refractory_until,
        .held = home->held,
        .sim = sim,
        .block = b,
    };
}

/* Padding is computed with the rest, so it gets the values of a real element rather than zeros. */
void nd_initialise_neurons(nd_part *part, nd_formula *formula, int32_t first, int32_t last) {
    const nd_part range = nd_part_of(part->sim, part->block, first, last);
    for (int32_t element = range.begin; element < range.end; element++) {
        const int32_t neuron = nd_neuron_of(part->layout, element);
        formula(part, (nd_place){.neuron = neuron < last ? neuron : last - 1, .element = element});
    }
}

static void initialise_everywhere(nd_sim *sim) {
    for (int b = 0; b < nd_model.populations; b++) {
        nd_formula *formula = nd_model.block[b].population->initialise_everywhere;
        nd_part whole = nd_part_of(sim, b, 0, (int32_t)sim->blocks[b].size);
        if (formula) nd_initialise_neurons(&whole, formula, whole.first, whole.last);
    }
}

static int make_parts(nd_sim *sim, nd_worker *worker) {
    worker->parts = nd_allocate(sim, NULL, nd_model.blocks, sizeof(nd_part));
    for (int b = 0; !sim->failure.kind && b < nd_model.blocks; b++) {
        const nd_block *block = &nd_model.block[b];
        const int home = block->projection ? block->projection->post : b;
        const int32_t *bounds = sim->blocks[home].bounds + worker->number;
        nd_part *part = &worker->parts[b];
        *part = nd_part_of(sim, b, bounds[0], bounds[1]);
        if (!(part->state = nd_allocate(sim, NULL, 1, sizeof *part->state))) break;
        part->fired_count = &worker->parts[home].state->fired_count;
        if (block->projection) {
            part->fired = worker->parts[home].fired;
            part->own = nd_allocate(sim, NULL, block->arrays, sizeof(real *));
            continue;
        }
        part->fired = nd_allocate(sim, NULL, part->last - part->first, sizeof(int32_t));
        part->state->passes = nd_allocate(sim, NULL, nd_model.passes, sizeof *part->state->passes);
        if (!block->population->refractory) continue;
        part->state->wheel = nd_allocate(sim, NULL, ND_WHEEL, sizeof(int32_t));
        part->state->wheel_next = nd_allocate(sim, NULL, part->last - part->first, sizeof(int32_t));
    }
    return sim->failure.kind != 0;
}

static void initialise_populations(nd_worker *worker) {
    for (int b = 0; b < nd_model.populations; b++) {
        nd_part *part = &worker->parts[b];
        nd_formula *formula = nd_model.block[b].initialise;
        if (formula) nd_initialise_neurons(part, formula, part->first, part->last);
    }
    for (int pass = 0; pass < nd_model.passes; pass++) {
        nd_part *part = &worker->parts[nd_model.pass[pass].block];
        if (part->sim->built) nd_write_past(part, pass, NULL);
        else if (!nd_start_pass(part, pass)) return;
    }
}

static void connect_projections(nd_worker *worker) {
    for (int b = nd_model.populations; b < nd_model.blocks; b++) {
        nd_part *part = &worker->parts[b];
        worker->failure_order = b;
        if (part->sim->blocks[b].stale && !nd_connect(part)) return;
    }
}

static void check_initial_values(nd_worker *worker) { nd_check_finite(worker, 0, true); }

static void count_synapses(nd_sim *sim, int b) {
    nd_block_state *state = &sim->blocks[b];
    state->size = state->longest_delay = 0;
    state->shortest_delay = ND_MOST_STEPS;
    for (int w = 0; w < sim->threads; w++) {
        const nd_part *part = &sim->workers[w].parts[b];
        if (!part->synapses.count) continue;
        state->size += part->synapses.count;
        if (part->state->shortest_delay < state->shortest_delay) state->shortest_delay = part->state->shortest_delay;
        if (part->state->longest_delay > state->longest_delay) state->longest_delay = part->state->longest_delay;
    }
    nd_reduce(sim, &state->size, 1, ND_SUM);
    nd_reduce(sim, &state->shortest_delay, 1, ND_MINIMUM);
    nd_reduce(sim, &state->longest_delay, 1, ND_MAXIMUM);
}

/* Sets every value to its initial one, and draws the projections that are stale. */
static int start_afresh(nd_sim *sim) {
    sim->step = 0;
    nd_each_worker(sim, initialise_populations);
    nd_each_worker(sim, connect_projections);
    if (nd_agree(sim)) return 1;
    nd_each_worker(sim, check_initial_values);
    for (int b = 0; b < nd_model.blocks; b++) {
        if (b >= nd_model.populations && sim->blocks[b].stale) count_synapses(sim, b);
        sim->blocks[b].stale = b < nd_model.populations;
    }
    return nd_agree(sim);
}

static int lay_out(nd_sim *sim) {
    nd_refresh_parameters(sim);
    if (set_clock_and_seed(sim)) return 1;
    double bytes = 0;
    for (int b = 0; b < nd_model.populations; b++) {
        if (size_population(sim, b) || check_initial_tables(sim, b)) return 1;
        bytes += (double)sim->blocks[b].elements * ((double)nd_model.block[b].arrays * sizeof(real) + 16);
    }
    for (int pass = 0; pass < nd_model.passes; pass++)
        if (nd_check_pass(sim, &nd_model.pass[pass], &bytes)) return 1;
    if (nd_check_memory(sim, bytes / sim->ranks)) return 1;
    for (int b = 0; b < nd_model.blocks; b++) {
        sim->blocks[b].stale = true;
        if (allocate_block(sim, b)) return 1;
    }
    nd_refresh_constants(sim);
    initialise_everywhere(sim);
    for (int b = nd_model.populations; b < nd_model.blocks; b++)
        if (nd_prepare_rule(sim, b)) return 1;
    return 0;
}

/* Each nd_agree is a point at which all ranks learn of a failure on one, so that none is left waiting. */
int nd_build(nd_sim *sim, int threads) {
    nd_begin_call(sim);
    if (threads > 1 && !nd_has_threads())
        nd_fail(sim, NULL, ND_WRONG_MODEL, 0, "this model was compiled without OpenMP, for one thread");
    else if (!nd_find_device(sim)) lay_out(sim);
    if (nd_agree(sim)) return 1;
    nd_split_work(sim, threads);
    for (int w = 0; !sim->failure.kind && w < sim->threads; w++) make_parts(sim, &sim->workers[w]);
    if (nd_agree(sim) || start_afresh(sim)) return 1;
    nd_allocate_history(sim);
    if (nd_agree(sim) || nd_prepare_recorders(sim)) return 1;
    for (int b = 0; b < nd_model.populations; b++)
        if (nd_model.block[b].population->spike_table != ND_NONE && nd_load_given_spikes(sim, b)) return 1;
    nd_forget_spikes(sim);
    sim->built = true;
    return nd_refresh(sim) || nd_fill_device(sim);
}

int nd_reset(nd_sim *sim) {
    nd_begin_call(sim);
    nd_empty_device(sim);
    nd_refresh_constants(sim);
    initialise_everywhere(sim);
    if (start_afresh(sim)) return 1;
    nd_forget_spikes(sim);
    for (int r = 0; r < nd_model.recorders; r++) sim->recordings[r].stamps.count = 0;
    return nd_refresh(sim);
}
