/* A simulation's life: making and freeing it, its parameters, its clock and its failures. */
#include "nd_runtime.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#if ND_VECTOR_BYTES > 16
#include <cpuid.h>
#endif

/* This asks the processor itself, since __builtin_cpu_supports finds nothing under zig's linker. */
int nd_runs_here(void) {
#if ND_VECTOR_BYTES > 16
    unsigned a, features, c, d;
    return __get_cpuid_count(7, 0, &a, &features, &c, &d) &&
           features & (ND_VECTOR_BYTES == 64 ? bit_AVX512DQ : bit_AVX2);
#else
    return 1;
#endif
}

nd_sim *nd_create(void) {
    nd_sim scratch = {0};
    nd_sim *sim = nd_allocate(&scratch, NULL, 1, sizeof *sim);
    if (!sim) return NULL;
    sim->parameters = nd_allocate(sim, NULL, nd_model.parameters, sizeof(double));
    sim->overrides = nd_allocate(sim, NULL, nd_model.parameters, sizeof(double));
    sim->overridden = nd_allocate(sim, NULL, nd_model.parameters, sizeof(bool));
    sim->tables = nd_allocate(sim, NULL, nd_model.variables, sizeof(nd_table));
    sim->blocks = nd_allocate(sim, NULL, nd_model.blocks, sizeof(nd_block_state));
    sim->recordings = nd_allocate(sim, NULL, nd_model.recorders, sizeof(nd_recording));
    sim->ranks = sim->ranks_on_machine = 1;
    sim->parameters_stale = true;
    while (nd_model.schedule[sim->exchange_task].action != ND_EXCHANGE) sim->exchange_task++;
    sim->meets_only_for_spikes = nd_model.schedule[nd_model.tasks - 1].action != ND_WAIT;
    if (sim->failure.kind) return nd_destroy(sim), NULL;
    return sim;
}

static void free_part(nd_part *part) {
    if (!part->state) return;
    if (nd_model.block[part->block].projection) {
        nd_disconnect(part);
        nd_free(part->own);
    } else {
        nd_free(part->fired);
    }
    for (int pass = 0; part->state->passes && pass < nd_model.passes; pass++) nd_end_pass(part, pass);
    nd_free(part->state->passes);
    nd_free(part->state->wheel);
    nd_free(part->state->wheel_next);
    nd_release(&part->state->given_spikes);
    nd_release(&part->state->kept);
    nd_free(part->state);
}

static void free_block(nd_block_state *block, int arrays) {
    for (int k = 0; block->arrays && k < arrays; k++) nd_free(block->arrays[k]);
    void *owned[] = {block->tree, block->arrays,       block->constants, block->streams,         block->bounds,
                     block->held, block->history.bits, block->indegrees, block->refractory_until};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) nd_free(owned[k]);
}

void nd_destroy(nd_sim *sim) {
    nd_empty_device(sim);
    for (int w = 0; sim->workers && w < sim->threads; w++) {
        for (int b = 0; sim->workers[w].parts && b < nd_model.blocks; b++) free_part(&sim->workers[w].parts[b]);
        nd_free(sim->workers[w].parts);
    }
    for (int b = 0; sim->blocks && b < nd_model.blocks; b++) free_block(&sim->blocks[b], nd_model.block[b].arrays);
    for (int r = 0; sim->recordings && r < nd_model.recorders; r++) {
        nd_release(&sim->recordings[r].stamps);
        nd_release(&sim->recordings[r].neurons);
    }
    nd_leave(sim);
    void *owned[] = {sim->parameters, sim->overrides,  sim->overridden, sim->tables,
                     sim->blocks,     sim->recordings, sim->workers,    sim};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) nd_free(owned[k]);
}

/* ---- Failures ---- */

static nd_worker *worker_of(const nd_part *part) {
    nd_worker *worker = part->sim->workers;
    while (worker->parts + part->block != part) worker++;
    return worker;
}

static int note(nd_failure *failure, nd_failure details, const char *format, va_list arguments) {
    if (failure->kind) return 1;
    *failure = details;
    vsnprintf(failure->message, sizeof failure->message, format, arguments);
    return 1;
}

int nd_fail(nd_sim *sim, const nd_part *part, int kind, int line, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    nd_failure *failure = part && sim->workers ? &worker_of(part)->failure : &sim->failure;
    note(failure, (nd_failure){.kind = kind, .line = line, .variable = ND_NONE, .row = -1}, format, arguments);
    va_end(arguments);
    sim->worker_failed = true;
    return 1;
}

int nd_fail_in_table(nd_sim *sim, int variable, int64_t row, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    const int block = nd_model.variable[variable].block, line = block == ND_NONE ? 0 : nd_model.block[block].line;
    note(&sim->failure, (nd_failure){.kind = ND_WRONG_MODEL, .line = line, .variable = variable, .row = row}, format,
         arguments);
    va_end(arguments);
    return 1;
}

int nd_fail_for_memory(nd_sim *sim, const nd_part *part, double bytes) {
    return nd_fail(sim, part, ND_NO_MEMORY, 0, "out of memory: could not get another %.3g GB", bytes / 1e9);
}

void nd_begin_call(nd_sim *sim) {
    sim->failure.kind = 0;
    sim->worker_failed = false;
}

int nd_agree(nd_sim *sim) {
    int64_t order = sim->failure.kind ? 0 : INT64_MAX;
    for (int w = 0; sim->workers && w < sim->threads; w++) {
        nd_worker *worker = &sim->workers[w];
        if (worker->failure.kind && worker->failure_order < order) {
            sim->failure = worker->failure;
            order = worker->failure_order;
        }
        worker->failure.kind = 0;
        worker->failure_order = 0;
    }
    int64_t earliest = order == INT64_MAX ? order : order * sim->ranks + sim->rank;
    nd_reduce(sim, &earliest, 1, ND_MINIMUM);
    if (earliest == INT64_MAX) return 0;
    nd_broadcast(sim, &sim->failure, sizeof sim->failure, (int)(earliest % sim->ranks));
    return 1;
}

const nd_failure *nd_last_failure(const nd_sim *sim) { return &sim->failure; }

/* ---- Parameters ---- */

double nd_parameter(const nd_sim *sim, int variable, double written) {
    return sim->overridden[variable] ? sim->overrides[variable] : written;
}

void nd_refresh_parameters(nd_sim *sim) {
    if (!sim->parameters_stale) return;
    nd_model.set_parameters(sim, sim->parameters);
    sim->parameters_stale = false;
    sim->constants_stale = true;
}

const double *nd_parameters(nd_sim *sim) {
    nd_refresh_parameters(sim);
    return sim->parameters;
}

int nd_parameter_is_set(const nd_sim *sim, int variable) { return sim->overridden[variable]; }

static void derive_arrays(nd_worker *worker) {
    for (int b = 0; b < nd_model.populations; b++) {
        nd_part *part = &worker->parts[b];
        nd_formula *derive = nd_model.block[b].population->derive;
        if (derive && part->sim->blocks[b].stale) nd_initialise_neurons(part, derive, part->first, part->last);
    }
    for (int pass = 0; pass < nd_model.passes; pass++) {
        nd_part *part = &worker->parts[nd_model.pass[pass].block];
        if (part->sim->blocks[part->block].stale) nd_weigh_pass(part, pass);
    }
    for (const nd_task *task = nd_model.schedule; task < nd_model.schedule + nd_model.tasks; task++)
        if (task->action == ND_SOLVE && worker->parts->sim->blocks[task->block].stale)
            nd_join_compartments(&worker->parts[task->block], task);
}

void nd_refresh_constants(nd_sim *sim) {
    nd_refresh_parameters(sim);
    for (int b = 0; sim->constants_stale && b < nd_model.blocks; b++)
        if (nd_model.block[b].set_constants) nd_model.block[b].set_constants(sim->parameters, sim->blocks[b].constants);
    sim->constants_stale = false;
}

/* Brings up to date all that is computed ahead from parameters and per-neuron values. */
int nd_refresh(nd_sim *sim) {
    nd_refresh_constants(sim);
    bool stale = false;
    for (int b = 0; b < nd_model.populations; b++)
        stale |= sim->blocks[b].stale && (nd_model.block[b].population->derive || nd_model.passes);
    if (!stale) return 0;
    for (int b = 0; b < nd_model.populations; b++)
        if (sim->blocks[b].stale && nd_will_change(sim, b)) return 1;
    nd_each_worker(sim, derive_arrays);
    if (nd_agree(sim)) return 1;
    for (int b = 0; b < nd_model.populations; b++) sim->blocks[b].stale = false;
    return 0;
}

void nd_set_seed(nd_sim *sim, uint64_t seed) {
    sim->seed = seed;
    sim->has_seed = true;
    nd_set_parameter(sim, nd_model.seed, (double)seed);
}

void nd_give(nd_sim *sim, int variable, const double *values, int64_t rows, int64_t columns, int64_t first_step) {
    sim->tables[variable] = (nd_table){values, rows, columns, first_step, true};
}

/* ---- Time ---- */

bool nd_is_whole(double x) { return isfinite(x) && fabs(x - rint(x)) <= 1e-9 + 1e-13 * fabs(x); }

int64_t nd_nearest_step(const nd_sim *sim, double time) { return nd_in_steps(time, sim->parameters[nd_model.dt]); }

double nd_time_of(const nd_sim *sim, int64_t step) { return (double)step * sim->time_scale / sim->time_divisor; }
double nd_clock_ratio(const nd_sim *sim, int part) { return part ? sim->time_divisor : sim->time_scale; }
const char *nd_time_unit(void) { return *nd_model.variable[nd_model.dt].unit ? " ms" : ""; }
int64_t nd_step(const nd_sim *sim) { return sim->step; }

double nd_clock(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* ---- Workers ---- */

void nd_pretend(nd_sim *sim, int rank, int ranks) {
    sim->rank = rank;
    sim->ranks = ranks;
    sim->pretending = true;
}

void nd_leave_unconnected(nd_sim *sim) { sim->unconnected = true; }
void nd_avoid_threads(nd_sim *sim) { sim->unthreaded = true; }
int nd_threads(const nd_sim *sim) { return sim->threads; }
int nd_ranks(const nd_sim *sim) { return sim->ranks; }
int nd_rank(const nd_sim *sim) { return sim->rank; }
int64_t nd_window(const nd_sim *sim) { return sim->window; }
void nd_time_phases(nd_sim *sim, int enabled) { sim->timing = enabled; }

void nd_shares(nd_sim *sim, nd_share *shares) {
    const int64_t workers = (int64_t)sim->ranks * sim->threads;
    memset(shares, 0, (size_t)workers * sizeof *shares);
    for (int w = 0; w < sim->threads; w++) {
        const nd_worker *worker = &sim->workers[w];
        nd_share *share = &shares[worker->number];
        *share = worker->share;
        for (int b = 0; b < nd_model.blocks; b++) {
            const nd_part *part = &worker->parts[b];
            if (b < nd_model.populations) share->neurons += part->last - part->first;
            if (b < nd_model.populations || !part->synapses.row_start) continue;
            const double per_synapse = nd_bytes_per_synapse(b) + (part->synapses.wide ? 2 : 0);
            share->synapses += part->synapses.count;
            share->events += part->state->events;
            share->synapse_bytes += (int64_t)(per_synapse * (double)part->synapses.count) +
                                    (part->state->row_segment ? 16 : 8) * (int64_t)part->synapses.sources +
                                    part->state->segments.count * (int64_t)sizeof(nd_segment);
        }
    }
    nd_reduce(sim, shares, workers * (int64_t)(sizeof *shares / sizeof(int64_t)), ND_MERGE);
}
