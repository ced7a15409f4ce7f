/* The host's reading and writing of the values of neurons and synapses. */
#include "nd_engine.h"

static int32_t compartments_of(const nd_sim *sim, int variable) {
    const int block = nd_model.variable[variable].block;
    return nd_is_population(block) ? sim->populations[block].layout.compartments : 1;
}

/* How many values the host sees for each neuron or synapse. */
static int32_t columns_of(const nd_sim *sim, int variable) {
    return nd_model.variable[variable].flags & ND_PER_CELL ? 1 : compartments_of(sim, variable);
}

static bool is_past(int variable) { return nd_model.variable[variable].kind == ND_PAST; }

static const nd_pass_state *pass_with_past(const nd_worker *worker, int variable) {
    return &worker->passes[variable - (nd_model.variables - nd_model.passes)];
}

static bool is_reduction(int variable) { return nd_model.variable[variable].block == ND_NONE; }

int64_t nd_count(const nd_sim *sim, int variable) {
    if (is_reduction(variable)) return 1;
    const int64_t size = sim->blocks[nd_model.variable[variable].block].size;
    if (is_past(variable)) return size * (pass_with_past(sim->workers, variable)->shape.depth - 1);
    return size * columns_of(sim, variable);
}

void nd_planned_size(nd_sim *sim, int block, double *size_and_width) {
    const nd_population *population = nd_model.block[block].population;
    size_and_width[0] = nd_parameters(sim)[population->size];
    size_and_width[1] = population->width == ND_NONE ? 1 : nd_parameters(sim)[population->width];
}

/* ---- Reading ---- */

static nd_view whole_view(const nd_sim *sim, int variable, int32_t columns) {
    return (nd_view){.neurons = {0, sim->blocks[nd_model.variable[variable].block].size, 1}, .sites = columns};
}

static int read_values(nd_sim *sim, int variable, nd_view view, bool raw, double *values) {
    const nd_variable *described = &nd_model.variable[variable];
    const int block = described->block;
    const bool on_synapses = !nd_is_population(block);
    nd_begin_call(sim);
    if (nd_refresh(sim)) return 1;
    if (on_synapses && nd_order_synapses(sim, block)) return 1;
    const bool reads_others = described->flags & ND_PREPARED || (on_synapses && described->evaluate);
    if (nd_will_read(sim, reads_others ? ND_NONE : block)) return 1;
    if (described->flags & ND_PREPARED) nd_prepare_step(sim);
    const int64_t count = is_past(variable) ? nd_count(sim, variable) : view.neurons.count * view.sites;
    if (sim->comm.ranks > 1 || is_past(variable)) memset(values, 0, (size_t)count * sizeof *values);
    ND_EACH_WORKER (worker, sim) {
        if (is_past(variable)) nd_read_past(pass_with_past(worker, variable), sim->step, values);
        else nd_sample(worker->parts[block], variable, &view, sim->step, raw, values);
    }
    nd_reduce(&sim->comm, values, count, ND_MERGE);
    return (described->evaluate || described->flags & ND_PREPARED) && nd_any_rank_failed(sim);
}

static int read_reduction(nd_sim *sim, int variable, double *value) {
    nd_begin_call(sim);
    if (nd_refresh(sim) || nd_will_read(sim, ND_NONE)) return 1;
    nd_prepare_step(sim);
    *value = sim->workers->totals[variable];
    return nd_any_rank_failed(sim);
}

int nd_read(nd_sim *sim, int variable, double *values) {
    if (is_reduction(variable)) return read_reduction(sim, variable, values);
    return read_values(sim, variable, whole_view(sim, variable, columns_of(sim, variable)), false, values);
}

int nd_read_listed(nd_sim *sim, int variable, const int64_t *neurons, int64_t count, double *values) {
    const nd_view view = {.neurons = {0, count, 1}, .sites = columns_of(sim, variable), .listed = neurons};
    return read_values(sim, variable, view, false, values);
}

int nd_read_raw(nd_sim *sim, int variable, int64_t first, int64_t count, double *values) {
    const nd_view view = {.neurons = {first, count, 1}, .sites = columns_of(sim, variable)};
    return read_values(sim, variable, view, true, values);
}

int nd_read_compartments(nd_sim *sim, int variable, double *values) {
    return read_values(sim, variable, whole_view(sim, variable, compartments_of(sim, variable)), false, values);
}

ND_RARE double nd_draw(const nd_sim *sim, int block, int stream, int64_t step, int distribution, const double *a) {
    const uint64_t key = sim->blocks[block].streams[stream];
    const nd_counter counter = nd_counter_for(0, 0, 0, step);
    if (distribution == ND_POISSON) return nd_poisson(key, counter, a[0]);
    if (distribution == ND_BINOMIAL) return nd_binomial(key, counter, a[0], a[1]);
    if (distribution == ND_BOUNDED_NORMAL) return nd_bounded_normal(key, counter, a[0], a[1], a[2], a[3]);
    return distribution == ND_NORMAL ? nd_normal(key, counter) : nd_uniform(key, counter);
}

/* ---- Writing ---- */

static void write_neurons(nd_part *part, int variable, int32_t columns, const double *values) {
    const nd_variable *described = &nd_model.variable[variable];
    if (described->kind == ND_VALUE && part->neurons.layout.group == part->neurons.layout.span) {
        real *array = nd_array_of(part, variable);
        for (int32_t neuron = part->neurons.first; neuron < part->neurons.last; neuron++)
            array[neuron] = (real)values[neuron];
        return;
    }
    for (int32_t neuron = part->neurons.first; neuron < part->neurons.last; neuron++)
        for (int32_t c = 0; c < part->neurons.layout.compartments; c++) {
            const double value = values[(int64_t)neuron * columns + (columns > 1 ? c : 0)];
            const int32_t element = nd_element(part->neurons.layout, neuron, c);
            if (described->kind == ND_VALUE) nd_array_of(part, variable)[element] = (real)value;
            else part->refractory_until[element] = (int64_t)value;
        }
}

static void write_synapses(nd_part *part, int variable, const double *values) {
    nd_synapses *synapses = part->synapses;
    const bool is_value = nd_model.variable[variable].kind == ND_VALUE;
    nd_outdate_slices(synapses);
    for (int64_t k = 0; k < synapses->count; k++) {
        const double value = values[nd_host_position(synapses, k)];
        if (is_value) nd_array_of(part, variable)[k] = (real)value;
        else synapses->last_event[nd_owner_of(variable)][k] = (int64_t)value;
    }
}

static int write_values(nd_sim *sim, int variable, int32_t columns, bool raw, const double *values) {
    const int block = nd_model.variable[variable].block;
    nd_begin_call(sim);
    if (!nd_is_population(block) && nd_order_synapses(sim, block)) return 1;
    if (nd_will_change(sim, block)) return 1;
    nd_announce_change(sim, variable, !raw);
    if (!nd_is_population(block) && nd_open_for_host(sim, variable)) return 1;
    if (nd_model.variable[variable].flags & ND_EVERYWHERE) {
        nd_part whole = nd_part_of(sim, block, 0, (int32_t)sim->blocks[block].size);
        write_neurons(&whole, variable, columns, values);
        return 0;
    }
    ND_EACH_WORKER (worker, sim) {
        if (is_past(variable)) nd_write_past(pass_with_past(worker, variable), sim->step, values, &worker->failure);
        else if (nd_is_population(block)) write_neurons(worker->parts[block], variable, columns, values);
        else write_synapses(worker->parts[block], variable, values);
    }
    if (!nd_is_population(block)) nd_take_from_host(sim, variable);
    return 0;
}

int nd_write(nd_sim *sim, int variable, const double *values) {
    return write_values(sim, variable, columns_of(sim, variable), false, values);
}

int nd_write_raw(nd_sim *sim, int variable, const double *values) {
    return write_values(sim, variable, columns_of(sim, variable), true, values);
}

int nd_write_compartments(nd_sim *sim, int variable, const double *values) {
    return write_values(sim, variable, compartments_of(sim, variable), false, values);
}
