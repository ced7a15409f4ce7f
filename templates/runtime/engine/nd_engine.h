/* engine/ builds a network from the model's tables and runs it. Most functions of nd_api.h are here. */
#ifndef ND_ENGINE_H
#define ND_ENGINE_H

#include "../device/nd_device.h"
#include "../network/nd_network.h"

#pragma GCC visibility push(hidden)

/* ---- populations.c ---- */

int nd_lay_out_population(nd_sim *sim, int block);
double nd_bytes_per_element(int block);
int nd_allocate_population(nd_sim *sim, int block);
int nd_allocate_neuron_arrays(nd_sim *sim); /* after all populations */
void nd_free_population(nd_population_state *state, int block);
/* Evaluates a formula for each element of the part. */
void nd_initialise_neurons(nd_part *part, nd_formula *formula);

static inline bool nd_may_run_sources_ahead(const nd_sim *sim) {
    return sim->meets_only_for_events && sim->comm.ranks == 1;
}

/* ---- projections.c ---- */

nd_synapse_needs nd_needs_of(int block);
int nd_prepare_projection(nd_sim *sim, int block);
/* Draws the projections that are stale. */
int nd_connect_projections(nd_sim *sim);

/* ---- ordering.c ---- */

/* Gives the synapses their rows and their positions for the host, if they have none. */
int nd_order_synapses(nd_sim *sim, int block);

/* ---- compaction.c ---- */

bool nd_may_be_bundled(int block);
void nd_unbundle(nd_worker *worker, int block); /* before it is drawn again */
/* Once the worker has drawn all projections that may be bundled with this first one. */
int nd_bundle_projections(nd_worker *worker, int first);
int nd_lend_to_host(nd_sim *sim, int block);
void nd_end_loan(nd_sim *sim);
void nd_merge_part(nd_part *part);
/* Around the host's setting of a variable of synapses. */
int nd_open_for_host(nd_sim *sim, int variable);
void nd_take_from_host(nd_sim *sim, int variable);
void nd_merge_again(nd_sim *sim);
void nd_point_bundles_to_targets(nd_worker *worker); /* after their arrays have moved */
void nd_slice_part(nd_part *part);
void nd_slice_again(nd_sim *sim); /* before a run */

/* ---- private_copies.c: around a stretch of steps, by the thread that runs them ---- */

void nd_take_private_copies(nd_worker *worker);
void nd_give_back_private_copies(nd_worker *worker);

/* ---- passes.c ---- */

/* Adds the memory that the pass needs to `bytes`. */
int nd_check_pass(nd_sim *sim, int number, double *bytes);
int nd_start_passes(nd_worker *worker);
void nd_weigh_own_pass(nd_worker *worker, int number);

/* ---- balance.c ---- */

/* Makes the workers, and gives each population its bounds. */
int nd_split_work(nd_sim *sim, int threads);

/* ---- events.c ---- */

int nd_allocate_histories(nd_sim *sim);
void nd_forget_events(nd_sim *sim);

/* Fails unless it is a delay that a block can have. */
int nd_check_steps(int block, double steps, nd_failure *failure);

/* ---- delay_lines.c ---- */

/* Finds the delays with which each line is read. */
int nd_measure_delay_lines(nd_sim *sim);
int nd_allocate_delay_lines(nd_sim *sim);
void nd_remember(const nd_part *part, int variable, int64_t step);

/* ---- reductions.c ---- */

int nd_prepare_reductions(nd_sim *sim);
/* Returns the array of the chunks' sums. */
double *nd_add_up_own_chunks(nd_worker *worker, int number);
void nd_share_chunks(nd_sim *sim, int number, double *sums);

/* ---- recorders.c ---- */

int nd_prepare_recorders(nd_sim *sim);
void nd_free_recording(nd_recording *recording);

/* ---- refresh.c ---- */

/* Brings up to date all that is computed ahead from parameters and per-neuron values. */
int nd_refresh(nd_sim *sim);
/* Before a variable changes: marks what depends on it. With `catch_up`, event-driven states that ran on its old value
 * are brought up to the present. */
void nd_announce_change(nd_sim *sim, int variable, bool catch_up);

/* ---- between_ranks.c ---- */

void nd_share_array(nd_sim *sim, int block, real *array);
/* Sends and receives the borders of a pass's source. They have arrived after nd_finish_transfers. */
void nd_start_borders(nd_sim *sim, int pass);
/* Completes rows of samples, of which each rank has written its own neurons or synapses. */
void nd_gather_samples(nd_sim *sim, int block, nd_view view, double *rows, int64_t count);

/* ---- schedule.c ---- */

/* Runs up to `last_step`, or to the first exchange after the deadline, a failure or an interrupt. */
void nd_run_steps(nd_sim *sim, int64_t last_step, double deadline, int threads);
/* Runs the tasks that come before a step's recording, so that sums and draws can be read between runs. The next step
 * repeats them. */
void nd_prepare_step(nd_sim *sim);

#pragma GCC visibility pop

#endif
