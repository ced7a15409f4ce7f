/* What a host calls: main.c, or Python through cffi.
 *
 * Values cross as doubles in internal units (ms, mV, pA, ...). A block is a population or a projection. Variables,
 * blocks and recorders are named by their places in the model's tables. A call that returns int gives 0, or 1 with the
 * cause in nd_failure. Under MPI, every rank makes the same calls.
 */
#ifndef ND_API_H
#define ND_API_H

#include "support/nd_types.h"

typedef struct nd_sim nd_sim;

/* One worker's share. A worker is a thread of a rank. */
typedef struct {
    int64_t neurons, synapses, synapse_bytes, events;
    double cost; /* estimated nanoseconds a step, by which the work was split */
    double update_seconds, delivery_seconds, exchange_seconds;
} nd_share;

/* Before nd_build */
int nd_runs_here(void); /* whether this processor has the vector instructions that the model was built for */
double nd_available_memory(void);
nd_sim *nd_create(void);
void nd_destroy(nd_sim *sim);
const nd_failure *nd_last_failure(const nd_sim *sim);
void nd_set_seed(nd_sim *sim, uint64_t seed);
int nd_join(nd_sim *sim, int64_t fortran_communicator);
void nd_pretend(nd_sim *sim, int rank, int ranks); /* builds one rank of many, to measure it; cannot run */
const char *nd_mpi_library(void);

/* Lends a row-major table. For a time series, row 0 belongs to `first_step`. A projection's initial values are a column
 * with a row for each of its listed edges, or one row in the order of nd_read. */
void nd_give(nd_sim *sim, int variable, const double *values, int64_t rows, int64_t columns, int64_t first_step);

/* With 0 threads, the runtime uses as many as help. */
int nd_build(nd_sim *sim, int threads);
int nd_reset(nd_sim *sim);
/* Before a reset or a restore: one place in a block draws from now on as if the seed had been this. */
void nd_reseed(nd_sim *sim, int block, int stream, uint64_t seed);
void nd_redraw_at_reset(nd_sim *sim, int projection);
/* Values. Neurons come in order, each with its compartments; synapses by source, then target. */
void nd_set_parameter(nd_sim *sim, int variable, double value);
void nd_unset_parameter(nd_sim *sim, int variable);
const double *nd_parameters(nd_sim *sim);
int nd_parameter_is_set(const nd_sim *sim, int variable);
int64_t nd_count(const nd_sim *sim, int variable);
int64_t nd_block_size(const nd_sim *sim, int block);
int64_t nd_width(const nd_sim *sim, int block); /* of a population's grid */
/* Before nd_build: a population's size and width by the present parameters, which may be no whole numbers. */
void nd_planned_size(nd_sim *sim, int block, double *size_and_width);
int nd_compartments(const nd_sim *sim, int block);
int nd_read(nd_sim *sim, int variable, double *values);
/* Of these neurons alone, so that a formula is not evaluated for the others. */
int nd_read_listed(nd_sim *sim, int variable, const int64_t *neurons, int64_t count, double *values);
int nd_write(nd_sim *sim, int variable, const double *values);
/* With a value for each compartment, even if the model gives all of a neuron's compartments the same. */
int nd_read_compartments(nd_sim *sim, int variable, double *values);
int nd_write_compartments(nd_sim *sim, int variable, const double *values);
int nd_are_finite(const double *values, int64_t count);
int nd_load_given_spikes(nd_sim *sim, int block);
/* How many given spikes have fallen in a refractory period since the last call. */
int64_t nd_take_suppressed_spikes(nd_sim *sim, int block);

/* Runs up to `steps` steps, and returns early after about `seconds` or once nd_interrupt is called.
 * traces[r] is zeroed room for the samples of recorder r, from the present step on. */
int nd_run(nd_sim *sim, int64_t steps, double seconds, double **traces);
/* After nd_run: where a step was not to be trusted, once for each block, or where a recording holds no number, once for
 * each; or NULL. Valid until the next call. */
const char *nd_take_warning(nd_sim *sim);
int nd_has_guards(void); /* if not, there is never such a warning */
int nd_check_inputs(nd_sim *sim, int64_t steps);
/* For a model with `stop`: what the host calls one run begins. It has at least one step, however it is sliced. */
void nd_begin_run(nd_sim *sim);
int nd_has_stopped(const nd_sim *sim);
void nd_interrupt(nd_sim *sim);     /* safe in a signal handler */
int nd_take_interrupt(nd_sim *sim); /* whether any rank was interrupted since the last call */
int64_t nd_step(const nd_sim *sim);
double nd_time_of(const nd_sim *sim, int64_t step);
double nd_clock_ratio(const nd_sim *sim, int part); /* a step's time is step * part 0 / part 1 */

nd_range nd_recorded_range(const nd_sim *sim, int recorder);
const int64_t *nd_recorded_list(const nd_sim *sim, int recorder); /* in place of that range's members, or NULL */
int64_t nd_recorded_columns(const nd_sim *sim, int recorder);
int64_t nd_recorded_interval(const nd_sim *sim, int recorder);
/* The spikes, or other events, since the last call, valid until the next nd_run. */
int64_t nd_take_events(nd_sim *sim, int recorder, const int64_t **stamps, const int32_t **neurons);
const double *nd_values_at_events(const nd_sim *sim, int recorder); /* those just taken, if it records a value */

/* Checkpoints. Raw values are the stored ones: an event-driven state is as its last event left it.
 * A population's events are numbered from 0. */
/* The raw values of the neurons or synapses first .. first + count - 1, so that no rank needs room for all. */
int nd_read_raw(nd_sim *sim, int variable, int64_t first, int64_t count, double *values);
int nd_write_raw(nd_sim *sim, int variable, const double *values);
int64_t nd_longest_delay(const nd_sim *sim, int block, int event);
/* Returns their number. `neurons` may be NULL. */
int64_t nd_past_events(const nd_sim *sim, int block, int event, int64_t stamp, int32_t *neurons);
void nd_begin_restore(nd_sim *sim, int64_t step);
/* By stamp, and then by neuron. */
int nd_restore_events(nd_sim *sim, int block, int event, int64_t count, const int64_t *stamps, const int32_t *neurons);
/* A delay line has a row for each earlier step that can still be read, the latest first. It has no
 * values before its first step. After a restore it starts afresh, unless it is written. */
int64_t nd_delay_line_rows(const nd_sim *sim, int variable);
int nd_has_delayed_values(const nd_sim *sim, int variable);
int nd_read_delay_line(nd_sim *sim, int variable, double *values);
void nd_write_delay_line(nd_sim *sim, int variable, const double *values);
int nd_end_restore(nd_sim *sim);

/* For working a step by hand. A network that is left unconnected has no synapses. A draw is that of the
 * first compartment of the first neuron. */
void nd_leave_unconnected(nd_sim *sim);
enum { ND_UNIFORM, ND_NORMAL, ND_BOUNDED_NORMAL, ND_POISSON, ND_BINOMIAL };
double nd_draw(const nd_sim *sim, int block, int stream, int64_t step, int distribution, const double *arguments);
#ifndef __CUDACC__
/* For dx/dt = A x + b with b constant, x(h) = x + G x + F b. Writes G = exp(A h) - I and then
 * F = the integral of exp(A s) from 0 to h, both n by n, row by row. It needs room for a third. */
void nd_propagator(int n, double h, const double *A, double *G_and_F);
#endif

void nd_avoid_threads(nd_sim *sim); /* after a fork, which OpenMP's threads do not survive */
int nd_threads(const nd_sim *sim);
int nd_ranks(const nd_sim *sim);
int nd_rank(const nd_sim *sim);
int64_t nd_window(const nd_sim *sim); /* steps between exchanges */
void nd_time_phases(nd_sim *sim, int enabled);
void nd_shares(nd_sim *sim, nd_share *shares); /* one for each thread of each rank */

#endif
