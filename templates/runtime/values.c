/* Reading and writing the model's values, and watching them for NaN. */
#include "nd_runtime.h"

static real *array_of(const nd_part *part, int variable) {
    return part->own[variable - nd_model.block[part->block].first_array];
}

static int32_t compartments_of(const nd_sim *sim, int variable) {
    const nd_variable *described = &nd_model.variable[variable];
    return described->flags & ND_PER_CELL ? 1 : sim->blocks[described->block].layout.compartments;
}

int64_t nd_block_size(const nd_sim *sim, int block) { return sim->blocks[block].size; }

int nd_compartments(const nd_sim *sim, int block) { return sim->blocks[block].layout.compartments; }

int64_t nd_width(const nd_sim *sim, int block) {
    const int width = nd_model.block[block].population->width;
    return width == ND_NONE ? sim->blocks[block].size : llrint(sim->parameters[width]);
}

static int pass_of(int variable) { return variable - (nd_model.variables - nd_model.passes); }

int64_t nd_count(const nd_sim *sim, int variable) {
    const int block = nd_model.variable[variable].block;
    if (pass_of(variable) >= 0) return sim->blocks[block].size * nd_past_frames(sim, pass_of(variable));
    return sim->blocks[block].size * (block < nd_model.populations ? compartments_of(sim, variable) : 1);
}

/* ---- Data that the host gave ---- */

double nd_initial(const nd_part *self, nd_place at, int array, double written) {
    const nd_table *table = &self->sim->tables[nd_model.block[self->block].first_array + array];
    if (!table->given) return written;
    const int64_t row = table->rows == 1 ? 0 : self->block < nd_model.populations ? at.neuron : at.edge;
    const int64_t column = nd_compartment_of(self->layout, at.element);
    return table->values[row * table->columns + (column < table->columns ? column : table->columns - 1)];
}

void nd_feed(nd_part *part, int variable, int64_t step) {
    const nd_table *table = &part->sim->tables[variable];
    const double *row = nd_input_row(table, step);
    real *array = array_of(part, variable);
    if (!row || table->columns == 1) {
        for (int32_t element = part->begin; element < part->end; element++) array[element] = row ? (real)*row : 0;
        return;
    }
    for (int32_t c = 0; c < part->layout.compartments; c++)
        for (int32_t neuron = part->first; neuron < part->last; neuron++)
            array[nd_element(part->layout, neuron, c)] = (real)row[neuron];
}

int nd_check_inputs(nd_sim *sim, int64_t steps) {
    nd_begin_call(sim);
    for (int v = nd_model.parameters; steps && v < nd_model.variables; v++) {
        const nd_variable *variable = &nd_model.variable[v];
        const nd_table *table = &sim->tables[v];
        if (variable->flags & ND_REQUIRED && !table->given)
            return nd_fail_in_table(sim, v, -1, "%s is an input, and nothing was given for it", variable->name);
        if (!(variable->flags & ND_SERIES)) continue;
        const int64_t neurons = variable->block == ND_NONE ? 1 : sim->blocks[variable->block].size;
        if (table->columns != 1 && table->columns != neurons)
            return nd_fail_in_table(sim, v, -1, "the input %s has %lld columns, but needs 1 or %lld", variable->name,
                                    (long long)table->columns, (long long)neurons);
        if (sim->step < table->first_step || sim->step + steps > table->first_step + table->rows)
            return nd_fail_in_table(sim, v, -1, "the input %s has rows up to step %lld, but the run goes to step %lld",
                                    variable->name, (long long)(table->first_step + table->rows),
                                    (long long)(sim->step + steps));
    }
    return 0;
}

/* ---- Reading ---- */

static inline double value_at(nd_part *part, int variable, nd_place at, bool raw) {
    const nd_variable *described = &nd_model.variable[variable];
    switch (described->kind) {
    case ND_PRE:
        return at.pre;
    case ND_POST:
        return at.neuron;
    case ND_SITE:
        return nd_compartment_of(part->layout, at.element);
    case ND_LAST_EVENT:
        return (double)part->synapses.last_event[at.synapse];
    case ND_REFRACTORY_UNTIL:
        return (double)part->refractory_until[at.element];
    default:
        at.array = variable - nd_model.block[part->block].first_array;
        if (described->evaluate && !raw) return described->evaluate(part, at);
        return part->own[at.array][part->block < nd_model.populations ? at.element : at.synapse];
    }
}

static void sample_synapses(nd_part *part, int variable, int64_t step, bool raw, double *row) {
    const nd_synapses *synapses = &part->synapses;
    const nd_part_state *state = part->state;
    const nd_segment *segment = (nd_segment *)state->segments.items;
    uint32_t used = 0;
    for (int32_t r = 0; r < synapses->sources; r++)
        for (int64_t k = synapses->row_start[r]; k < synapses->row_start[r + 1]; k++) {
            if (nd_model.variable[variable].kind == ND_DELAY) {
                if (segment && used++ == segment->count) segment++, used = 1;
                row[state->position[k]] = nd_time(part, segment ? segment->delay : state->shortest_delay);
                continue;
            }
            const nd_place at = nd_place_of_synapse(part, k, synapses->first_source + r, step);
            row[state->position[k]] = value_at(part, variable, at, raw);
        }
}

/* Writes this part's entries of `row`. */
void nd_sample(nd_part *part, int variable, nd_view view, int64_t step, bool raw, double *row) {
    if (part->block >= nd_model.populations) {
        sample_synapses(part, variable, step, raw, row);
        return;
    }
    const int64_t first = nd_range_below(view.neurons, part->first), end = nd_range_below(view.neurons, part->last);
    const nd_variable *described = &nd_model.variable[variable];
    const bool is_flat = part->layout.group == part->layout.span && view.sites == 1;
    if (is_flat && described->flags & ND_STORED) {
        const real *values = array_of(part, variable) + view.neurons.first;
        if (view.neurons.stride == 1)
            for (int64_t k = first; k < end; k++) row[k] = values[k];
        else
            for (int64_t k = first; k < end; k++) row[k] = values[k * view.neurons.stride];
        return;
    }
    if (is_flat && described->evaluate) {
        const int array = variable - nd_model.block[part->block].first_array;
        for (int64_t k = first; k < end; k++) {
            const int32_t i = (int32_t)(view.neurons.first + k * view.neurons.stride);
            row[k] = described->evaluate(part, (nd_place){.neuron = i, .element = i, .step = step, .array = array});
        }
        return;
    }
    for (int64_t k = first; k < end; k++)
        for (int32_t s = 0; s < view.sites; s++)
            row[k * view.sites + s] = value_at(part, variable, nd_place_in_view(part->layout, view, k, s, step), raw);
}

static int read_values(nd_sim *sim, int variable, bool raw, double *values) {
    const nd_variable *described = &nd_model.variable[variable];
    const int block = described->block;
    nd_begin_call(sim);
    if (nd_refresh(sim) || (block >= nd_model.populations && nd_order_synapses(sim, block))) return 1;
    const bool reads_others = described->flags & ND_PREPARED || (block >= nd_model.populations && described->evaluate);
    if (nd_will_read(sim, reads_others ? ND_NONE : block)) return 1;
    if (described->flags & ND_PREPARED) nd_prepare_step(sim);
    const nd_view view = {{0, sim->blocks[block].size, 1}, NULL, compartments_of(sim, variable)};
    if (sim->ranks > 1 || pass_of(variable) >= 0) memset(values, 0, (size_t)nd_count(sim, variable) * sizeof *values);
    for (int w = 0; w < sim->threads; w++) {
        nd_part *part = &sim->workers[w].parts[block];
        if (pass_of(variable) >= 0) nd_read_past(part, pass_of(variable), values);
        else nd_sample(part, variable, view, sim->step, raw, values);
    }
    nd_reduce(sim, values, nd_count(sim, variable), ND_MERGE);
    return 0;
}

int nd_read(nd_sim *sim, int variable, double *values) { return read_values(sim, variable, false, values); }
int nd_read_raw(nd_sim *sim, int variable, double *values) { return read_values(sim, variable, true, values); }

double nd_draw(const nd_sim *sim, int block, int site, int64_t step, int distribution, const double *a) {
    const uint64_t key = sim->blocks[block].streams[site];
    const nd_counter counter = nd_counter_for(0, 0, 0, step);
    if (distribution == ND_POISSON) return nd_poisson(key, counter, a[0]);
    if (distribution == ND_BOUNDED_NORMAL) return nd_bounded_normal(key, counter, a[0], a[1], a[2], a[3]);
    return distribution == ND_NORMAL ? nd_normal(key, counter) : nd_uniform(key, counter);
}

/* ---- Writing ---- */

/* Before a variable changes, what ran on its old value is brought up to the present. */
static void announce_change(nd_sim *sim, int variable, bool catch_up) {
    const nd_variable *described = &nd_model.variable[variable];
    if (!sim->built) return;
    for (int b = 0; b < nd_model.blocks; b++) {
        const nd_block *block = &nd_model.block[b];
        if (block->population && described->flags & ND_DERIVES) sim->blocks[b].stale = true;
        if (block->population) continue;
        if (block->arrays && (described->kind == ND_PARAMETER || described->block == b)) sim->blocks[b].stale = true;
        if (!catch_up || !(described->flags & ND_PACES) || !block->projection->catch_up) continue;
        if (nd_will_read(sim, ND_NONE) || nd_will_change(sim, b)) return;
        nd_refresh_constants(sim);
        for (int w = 0; w < sim->threads; w++) block->projection->catch_up(&sim->workers[w].parts[b], sim->step);
    }
}

void nd_set_parameter(nd_sim *sim, int variable, double value) {
    const bool changes = sim->built && value != nd_parameters(sim)[variable];
    if (changes) announce_change(sim, variable, true);
    sim->overrides[variable] = value;
    sim->overridden[variable] = sim->parameters_stale = true;
}

void nd_unset_parameter(nd_sim *sim, int variable) {
    if (!sim->overridden[variable]) return;
    announce_change(sim, variable, true);
    sim->overridden[variable] = false;
    sim->parameters_stale = true;
}

static void write_neurons(nd_part *part, int variable, const double *values) {
    const nd_variable *described = &nd_model.variable[variable];
    const int32_t columns = compartments_of(part->sim, variable);
    if (described->kind == ND_VALUE && part->layout.group == part->layout.span) {
        real *array = array_of(part, variable);
        for (int32_t neuron = part->first; neuron < part->last; neuron++) array[neuron] = (real)values[neuron];
        return;
    }
    for (int32_t neuron = part->first; neuron < part->last; neuron++)
        for (int32_t c = 0; c < part->layout.compartments; c++) {
            const double value = values[(int64_t)neuron * columns + (columns > 1 ? c : 0)];
            const int32_t element = nd_element(part->layout, neuron, c);
            if (described->kind == ND_VALUE) array_of(part, variable)[element] = (real)value;
            else part->refractory_until[element] = (int64_t)value;
        }
}

static int write_values(nd_sim *sim, int variable, bool raw, const double *values) {
    const nd_variable *described = &nd_model.variable[variable];
    const int block = described->block;
    nd_begin_call(sim);
    if (block >= nd_model.populations && nd_order_synapses(sim, block)) return 1;
    if (nd_will_change(sim, block)) return 1;
    announce_change(sim, variable, !raw);
    if (described->flags & ND_EVERYWHERE) {
        nd_part whole = nd_part_of(sim, block, 0, (int32_t)sim->blocks[block].size);
        write_neurons(&whole, variable, values);
        return 0;
    }
    for (int w = 0; w < sim->threads; w++) {
        nd_part *part = &sim->workers[w].parts[block];
        if (pass_of(variable) >= 0) nd_write_past(part, pass_of(variable), values);
        else if (block < nd_model.populations) write_neurons(part, variable, values);
        for (int64_t k = 0; k < part->synapses.count; k++) {
            const double value = values[part->state->position[k]];
            if (described->kind == ND_VALUE) array_of(part, variable)[k] = (real)value;
            else part->synapses.last_event[k] = (int64_t)value;
        }
    }
    return 0;
}

int nd_write(nd_sim *sim, int variable, const double *values) { return write_values(sim, variable, false, values); }
int nd_write_raw(nd_sim *sim, int variable, const double *values) { return write_values(sim, variable, true, values); }
