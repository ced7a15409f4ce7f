/* What is computed ahead of a run, and must follow when the host changes a parameter or a value. */
#include "nd_engine.h"

#include "../support/nd_float_mode.h"

static void set_spike_chances(nd_population_part *own) {
    const nd_block *block = &nd_model.block[own->part.block];
    const nd_neurons neurons = own->part.neurons;
    for (int32_t neuron = neurons.first; block->population->rate && neuron < neurons.last; neuron++) {
        const nd_place at = {.neuron = neuron, .element = nd_element(neurons.layout, neuron, 0)};
        const double chance = block->population->rate(&own->part, at) * own->part.dt;
        if (chance >= 0 && chance <= 1 + 1e-6) nd_set_spike_chance(&own->poisson, neuron, chance);
        else
            nd_fail(own->part.failure, ND_WRONG_MODEL, block->population->rate_line,
                    "the rate of %s[%d] means %g spikes in a step, and must mean 0 to 1", block->name, neuron, chance);
    }
}

static void derive_for_synapses(nd_worker *worker) {
    ND_EACH_PROJECTION (b) {
        nd_part *part = worker->parts[b];
        nd_formula *derive = nd_model.block[b].derive;
        if (!derive || !worker->sim->blocks[b].must_derive) continue;
        nd_outdate_slices(part->synapses);
        fenv_t callers;
        nd_start_listening(&callers);
        ND_EACH_ROW (row, part->synapses)
            ND_EACH_SYNAPSE (k, row) derive(part, nd_place_of_synapse(part, k, row.source, 0));
        nd_projection_part_of(worker, b)->has_odd_arrays = nd_has_heard_alarm(&callers);
    }
}

static void derive_arrays(nd_worker *worker) {
    const nd_block_state *blocks = worker->sim->blocks;
    ND_EACH_POPULATION (b)
        if (blocks[b].must_derive) nd_initialise_neurons(worker->parts[b], nd_model.block[b].derive);
    derive_for_synapses(worker);
    ND_EACH_POPULATION (b)
        if (blocks[b].must_derive) set_spike_chances(&worker->populations[b]);
    for (int pass = 0; pass < nd_model.passes; pass++)
        if (blocks[nd_model.pass[pass].block].must_derive) nd_weigh_own_pass(worker, pass);
    for (const nd_task *task = nd_model.schedule; task < nd_model.schedule + nd_model.tasks; task++) {
        if (task->action != ND_SOLVE || !blocks[task->block].must_derive) continue;
        const nd_part *part = worker->parts[task->block];
        nd_join_compartments(&part->neurons, part->tree, nd_arrays_from(part, task->variable));
    }
}

static bool has_to_derive(const nd_sim *sim, int b) {
    const nd_population *population = nd_model.block[b].population;
    const bool has_work = nd_model.block[b].derive || (population && (population->rate || nd_model.passes));
    return has_work && sim->blocks[b].must_derive;
}

int nd_refresh(nd_sim *sim) {
    nd_refresh_constants(sim);
    if (nd_validate(sim)) return 1;
    bool has_work = false;
    for (int b = 0; b < nd_model.blocks; b++) {
        if (!has_to_derive(sim, b)) continue;
        if (nd_will_change(sim, b)) return 1;
        has_work = true;
    }
    if (!has_work) return 0;
    nd_each_worker(sim, derive_arrays);
    if (nd_any_rank_failed(sim)) return 1;
    for (int b = 0; b < nd_model.blocks; b++) sim->blocks[b].must_derive = false;
    return 0;
}

static int catch_up_with(nd_sim *sim, int b) {
    nd_kernel *const *kernels = nd_model.block[b].projection->catch_up;
    for (int owner = 0; owner < ND_OWNERS; owner++) {
        if (!kernels[owner]) continue;
        if (nd_will_read(sim, ND_NONE) || nd_will_change(sim, b)) return 1;
        ND_EACH_WORKER (worker, sim) kernels[owner](worker->parts[b], sim->step);
    }
    return 0;
}

void nd_announce_change(nd_sim *sim, int variable, bool catch_up) {
    const nd_variable *described = &nd_model.variable[variable];
    if (!sim->built) return;
    if (catch_up && described->flags & ND_NEEDS_CATCH_UP) {
        nd_refresh_constants(sim);
        ND_EACH_WORKER (worker, sim) derive_for_synapses(worker); /* a restore may have left that to do */
        ND_EACH_PROJECTION (b)
            if (catch_up_with(sim, b)) return;
    }
    for (int b = 0; described->flags & ND_DERIVES && b < nd_model.blocks; b++) sim->blocks[b].must_derive = true;
    ND_EACH_PROJECTION (b) {
        const nd_block *block = &nd_model.block[b];
        const bool is_constant = described->kind == ND_PARAMETER || described->flags & ND_CONSTANT_TABLE;
        const bool is_affected = is_constant ? described->flags & ND_IN_SYNAPSES : described->block == b;
        if (block->arrays && is_affected) nd_projection_state_of(sim, b)->is_stale = true;
    }
}

void nd_set_parameter(nd_sim *sim, int variable, double value) {
    const bool changes = sim->built && value != nd_parameters(sim)[variable];
    if (changes) nd_announce_change(sim, variable, true);
    sim->overrides[variable] = value;
    sim->overridden[variable] = true;
    sim->parameters_stale = true;
}

void nd_unset_parameter(nd_sim *sim, int variable) {
    if (!sim->overridden[variable]) return;
    nd_announce_change(sim, variable, true);
    sim->overridden[variable] = false;
    sim->parameters_stale = true;
}
