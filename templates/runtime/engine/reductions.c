/* Sums and means over a population. model/nd_part.h says in which order they are added. */
#include "nd_engine.h"

enum { CHUNK_OF_CELLS = 8 }; /* workers own whole chunks, and of point neurons whole tiles */

static int population_of_reduction(int number) { return nd_model.variable[nd_model.reduction[number].source].block; }

ND_RARE int nd_prepare_reductions(nd_sim *sim) {
    for (int number = 0; number < nd_model.reductions; number++) {
        const nd_reduction *described = &nd_model.reduction[number];
        const int block = population_of_reduction(number);
        nd_reduction_state *state = &sim->reductions[number];
        if (nd_resolve_selection(sim, described->selection, block, described->line, &state->neurons)) return 1;
        if (described->is_of_one && state->neurons.count != 1)
            return ND_WRONG(sim, described->line,
                            "this reads %s as one neuron, but it has %lld\n  hint: write mean(...) or sum(...)",
                            nd_model.block[block].name, (long long)state->neurons.count);
        if (described->is_mean && !state->neurons.count)
            return ND_WRONG(sim, described->line, "this selects no neuron, so there is no mean");
        state->chunk = nd_model.block[block].population->tree_table == ND_NONE ? ND_TILE : CHUNK_OF_CELLS;
        state->first_chunk = state->neurons.first / state->chunk;
        state->chunks = (nd_range_end(state->neurons) + state->chunk - 1) / state->chunk - state->first_chunk;
        const int64_t interval =
            described->interval == ND_NONE ? 1 : nd_nearest_step(sim, sim->parameters[described->interval]);
        state->interval = interval > 1 ? interval : 1;
        state->sums = nd_allocate(&sim->failure, 2 * state->chunks, sizeof *state->sums);
        if (!state->sums) return 1;
    }
    return 0;
}

static int64_t chunks_below(const nd_reduction_state *state, int32_t neuron) {
    const int64_t below = (neuron + state->chunk - 1) / state->chunk - state->first_chunk;
    return below < 0 ? 0 : below < state->chunks ? below : state->chunks;
}

double *nd_add_up_own_chunks(nd_worker *worker, int number) {
    const nd_reduction_state *state = &worker->sim->reductions[number];
    const nd_part *part = worker->parts[population_of_reduction(number)];
    const real *values = nd_array_of(part, nd_model.reduction[number].source);
    double *sums = state->sums + worker->added_up[number]++ % 2 * state->chunks;
    for (int64_t k = chunks_below(state, part->neurons.first), end = chunks_below(state, part->neurons.last); k < end;
         k++)
        sums[k] = nd_sum_of_chunk(state, part->neurons.layout, values, k);
    return sums;
}

typedef struct {
    const nd_sim *sim;
    int number;
} SharedReduction;

static int first_chunk_of(const void *context, int rank) {
    const SharedReduction *shared = context;
    const int32_t *bounds = shared->sim->populations[population_of_reduction(shared->number)].bounds;
    return (int)chunks_below(&shared->sim->reductions[shared->number], bounds[rank * shared->sim->threads]);
}

void nd_share_chunks(nd_sim *sim, int number, double *sums) {
    nd_gather_rows(&sim->comm, sums, 1, sim->reductions[number].chunks,
                   (nd_pieces){first_chunk_of, &(SharedReduction){sim, number}});
}
