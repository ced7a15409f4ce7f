/* Taking and checking the data that the host lends: inputs, and given spikes. */
#include "nd_engine.h"

void nd_give(nd_sim *sim, int variable, const double *values, int64_t rows, int64_t columns, int64_t first_step) {
    if (nd_model.variable[variable].flags & ND_CONSTANT_TABLE) {
        nd_announce_change(sim, variable, true);
        nd_will_read(sim, ND_NONE);
        nd_empty_device(sim);
        sim->parameters_stale = true;
    }
    sim->tables[variable] = (nd_table){values, rows, columns, first_step, true};
}

int nd_check_inputs(nd_sim *sim, int64_t steps) {
    nd_begin_call(sim);
    for (int v = nd_model.parameters; steps && v < nd_model.variables; v++) {
        const nd_variable *variable = &nd_model.variable[v];
        const nd_table *table = &sim->tables[v];
        if (variable->flags & ND_REQUIRED && !table->given)
            return ND_WRONG_DATA(sim, v, -1, "%s is an input, and nothing was given for it", variable->name);
        if (!(variable->flags & ND_SERIES)) continue;
        const int64_t neurons = variable->block == ND_NONE ? 1 : sim->blocks[variable->block].size;
        if (table->columns != 1 && table->columns != neurons)
            return ND_WRONG_DATA(sim, v, -1, "the input %s has %lld columns, but needs %s%lld", variable->name,
                                 (long long)table->columns, neurons > 1 ? "1 or " : "", (long long)neurons);
        if (sim->step < table->first_step || sim->step + steps > table->first_step + table->rows)
            return ND_WRONG_DATA(
                sim, v, -1, "the input %s has rows up to step %lld, but the run goes to step %lld (%.12g and %.12g%s)",
                variable->name, (long long)(table->first_step + table->rows), (long long)(sim->step + steps),
                nd_time_of(sim, table->first_step + table->rows), nd_time_of(sim, sim->step + steps), nd_time_unit());
    }
    return 0;
}

/* With no column of neurons, a spike is one of all neurons. */
static int read_given_spikes(nd_sim *sim, int block, nd_spike *spikes) {
    const int variable = nd_model.block[block].population->spike_table;
    const nd_table *times = &sim->tables[variable], *neurons = times + 1;
    for (int64_t row = 0; row < times->rows; row++) {
        const double neuron = neurons->rows ? neurons->values[row] : ND_NONE;
        if (neurons->rows && !(neuron >= 0 && neuron < (double)sim->blocks[block].size && neuron == rint(neuron)))
            return ND_WRONG_DATA(sim, variable + 1, row, "i is %.12g, which is no index of %s[0:%lld]", neuron,
                                 nd_model.block[block].name, (long long)sim->blocks[block].size);
        spikes[row] = (nd_spike){nd_nearest_step(sim, times->values[row]), (int32_t)neuron};
        if (spikes[row].stamp < 1)
            return ND_WRONG_DATA(sim, variable, row,
                                 "%s cannot spike at %g%s\n  hint: a spike is stamped with the end of its "
                                 "step, so the first can be at dt",
                                 nd_model.block[block].name, times->values[row], nd_time_unit());
    }
    const nd_spike *twice = nd_sort_spikes(spikes, times->rows);
    if (!twice) return 0;
    return ND_WRONG_DATA(sim, variable, -1,
                         "%s[%d] has two spikes in the step that ends at %.15g%s\n  hint: a "
                         "neuron spikes once in a step; use a smaller dt",
                         nd_model.block[block].name, twice->neuron == ND_NONE ? 0 : twice->neuron,
                         nd_time_of(sim, twice->stamp), nd_time_unit());
}

int nd_load_given_spikes(nd_sim *sim, int block) {
    nd_begin_call(sim);
    const int64_t count = sim->tables[nd_model.block[block].population->spike_table].rows;
    nd_spike *spikes = nd_allocate(&sim->failure, count, sizeof *spikes);
    if (spikes && !read_given_spikes(sim, block, spikes)) {
        ND_EACH_WORKER (worker, sim) {
            nd_population_part *own = &worker->populations[block];
            if (nd_select_given_spikes(&own->given, &own->part.neurons, spikes, count, &sim->failure)) break;
        }
    }
    nd_free(spikes);
    return nd_any_rank_failed(sim);
}

int64_t nd_take_suppressed_spikes(nd_sim *sim, int block) {
    int64_t count = 0;
    ND_EACH_WORKER (worker, sim) {
        count += worker->populations[block].given.suppressed;
        worker->populations[block].given.suppressed = 0;
    }
    nd_reduce(&sim->comm, &count, 1, ND_SUM);
    return count;
}
