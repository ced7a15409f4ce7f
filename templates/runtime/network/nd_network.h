/* network/ has the state of a simulation, and what can be done with it whichever processor runs the steps: its
 * parameters and parts, sampling and recording, the watch for NaN, and warnings. */
#ifndef ND_NETWORK_H
#define ND_NETWORK_H

#include "../connectivity/nd_connectivity.h"
#include "../model/nd_model.h"
#include "../parallel/nd_parallel.h"

#pragma GCC visibility push(hidden)

/* One thread's share of the network. */
typedef struct {
    _Alignas(ND_CACHE_LINE) nd_sim *sim;
    int number; /* among the workers of all ranks */
    nd_population_part *populations;
    nd_projection_part *projections;
    nd_part **parts;       /* of both, by block */
    nd_pass_state *passes; /* by number */
    nd_share share;
    double *totals;       /* by variable */
    int64_t *added_up;    /* how often each reduction has been computed */
    nd_list *recorded;    /* by recorder: its nd_chosen_synapse or nd_event_sample */
    char *private_copies; /* of its neurons' arrays, or NULL; see private_copies.c */
    bool alarmed;         /* by the processor's flags */
    int64_t quiet_until, false_alarms;
    nd_failure failure;
} nd_worker;

/* What every block has, for all its parts. */
typedef struct {
    void *constants;
    uint64_t *streams;
    int64_t size; /* neurons or synapses, on all ranks */
    bool has_warned;
    bool must_derive;       /* whether its derived arrays must be computed again */
    bool has_odd_constants; /* an infinity or a NaN was born as they were computed */
} nd_block_state;

/* Its arrays are as long as the whole of it, but a rank touches only its own pages. */
typedef struct {
    nd_layout layout;
    int32_t elements;
    nd_link *tree;
    real **arrays;
    int32_t *bounds; /* worker w owns the neurons bounds[w] .. bounds[w + 1] - 1 */
    int64_t *refractory_until;
    uint64_t *held;
    nd_history *histories; /* by event */
    int32_t *event_compartments;
} nd_population_state;

typedef struct {
    int64_t shortest, longest;
} nd_delay_span;

typedef struct {
    nd_sim *sim;
    const nd_projection *described;
    nd_part formulas; /* a part without synapses, for the formulas of the rule */
    nd_rule rule;
    double expected_synapses;
    nd_delay_span *delays; /* of each route, on all ranks */
    bool may_merge;        /* whether its values have been set since that was last tried */
    bool is_ordered;       /* whether the synapses have their positions for the host */
    bool is_stale;         /* whether a reset must draw it again, for its initial values */
} nd_projection_state;

typedef struct {
    nd_view view;
    int64_t interval;
    nd_list stamps, neurons; /* of the events that the host has not taken */
    nd_list values;          /* at those */
    int64_t *listed;         /* for the view */
    uint64_t *is_listed;     /* a bit for each neuron or synapse, or NULL */
    bool chooses_synapses;   /* whether it records only some of a projection's */
    double *samples;         /* the host's room for this run */
    int64_t first_sample;    /* of this run, or its first among `values` */
    nd_finding odd;          /* its first sample that is NaN or infinite, by step and neuron or synapse */
    bool is_odd_nan, has_warned;
} nd_recording;

struct nd_sim {
    double *parameters, *overrides;
    bool *overridden;
    bool parameters_stale, constants_stale, is_validated;
    bool built, has_seed, timing, pretending, unthreaded, unconnected;
    uint64_t seed;
    double time_scale, time_divisor;
    nd_table *tables;
    nd_block_state *blocks;
    nd_population_state *populations;
    void *neuron_arrays; /* the memory of all their arrays */
    nd_projection_state *projections;
    nd_recording *recordings;
    nd_delay_line *delay_lines; /* by variable */
    nd_reduction_state *reductions;
    nd_exchanged exchanged;
    int lent; /* the projection that has a copy of its bundled synapses for the host, or ND_NONE */
    nd_communicator comm;
    int threads;
    nd_worker *workers; /* this rank's, one for each thread */
    bool tunes_threads;
    nd_thread_tuner thread_tuner;
    struct nd_mirrors *mirrors; /* of its arrays on a GPU */

    int64_t step, last_step;
    int64_t run_start; /* `stop` is tested after this step */
    bool has_stopped;
    int64_t window; /* steps between exchanges of events */
    int exchange_task;
    bool meets_only_for_events;
    bool runs_sources_ahead; /* by a window, so that their delays do not shorten it */
    nd_check_plan checks;
    atomic_bool passes_odd_values; /* an infinity or a NaN may reach a worker without raising its flags */
    char warning[1024];            /* the last that the host took */
    /* The rest is written during a run, so it has cache lines of its own. */
    _Alignas(ND_CACHE_LINE) int64_t recorded_events;
    double step_cost, deadline;
    nd_failure failure; /* of the host's thread */
    atomic_bool interrupt_asked, worker_failed;
    _Alignas(ND_CACHE_LINE) _Atomic int64_t stop_at;
    nd_barrier barrier;
};

#define ND_EACH_POPULATION(block) for (int block = 0; block < nd_model.populations; block++)
#define ND_EACH_PROJECTION(block) for (int block = nd_model.populations; block < nd_model.blocks; block++)
#define ND_EACH_WORKER(worker, sim)                                                                                    \
    for (nd_worker *worker = (sim)->workers; worker < (sim)->workers + (sim)->threads; worker++)

static inline nd_projection_state *nd_projection_state_of(const nd_sim *sim, int block) {
    return &sim->projections[block - nd_model.populations];
}

static inline nd_projection_part *nd_projection_part_of(const nd_worker *worker, int block) {
    return &worker->projections[block - nd_model.populations];
}

static inline real *nd_whole_array(const nd_sim *sim, int variable) {
    const int block = nd_model.variable[variable].block;
    return sim->populations[block].arrays[variable - nd_model.block[block].first_array];
}

/* ---- failures.c ---- */

/* A mistake in the model, at one of its lines or at 0. */
#define ND_WRONG(sim, line, ...) nd_fail(&(sim)->failure, ND_WRONG_MODEL, line, __VA_ARGS__)
/* A mistake in the data that was given for a variable, at one of its rows or at -1. */
#define ND_WRONG_DATA(sim, variable, row, ...)                                                                         \
    nd_fail_in_data(&(sim)->failure, nd_line_of(variable), variable, row, __VA_ARGS__)
int nd_line_of(int variable);

void nd_begin_call(nd_sim *sim); /* forgets the last call's failure */
bool nd_this_rank_failed(const nd_sim *sim);
/* All ranks call it together, and all take the earliest failure of any worker as their own. So none is left waiting
 * for a rank that has given up. */
bool nd_any_rank_failed(nd_sim *sim);
int nd_check_rank_memory(nd_sim *sim, double bytes);

/* ---- parameters.c ---- */

void nd_refresh_parameters(nd_sim *sim);
void nd_refresh_constants(nd_sim *sim);
int nd_validate(nd_sim *sim);                            /* the constants, if they have changed */
int64_t nd_nearest_step(const nd_sim *sim, double time); /* -1 if it is negative or out of reach */
int nd_resolve_selection(nd_sim *sim, nd_selection selection, int block, int line, nd_range *range);
int nd_check_compartment(const nd_sim *sim, int population, double index, int line, nd_failure *failure);

static inline bool nd_is_in_host_order(const nd_table *table) { return table->given && table->columns != 1; }
bool nd_has_values_in_host_order(const nd_sim *sim, int block);
/* ---- workers.c ---- */

/* A part that covers the neurons first .. last - 1 and belongs to no worker, for evaluating formulas. */
nd_part nd_part_of(nd_sim *sim, int block, int32_t first, int32_t last);
int nd_start_worker(nd_sim *sim, nd_worker *worker);
void nd_free_worker(nd_worker *worker);
/* Runs the job on this rank's threads. */
void nd_run_threads(nd_sim *sim, int threads, nd_thread_job *job, void *context);
void nd_each_worker(nd_sim *sim, void (*job)(nd_worker *worker));

/* The first of the workers that a thread serves. There may be fewer threads than workers. */
static inline nd_worker *nd_first_worker_of(const nd_sim *sim, int thread, int threads) {
    return sim->workers + (int64_t)sim->threads * thread / threads;
}

/* ---- sampling.c ---- */

/* Writes this part's entries of `row`. A view of synapses is a range of their positions, with a stride of 1.
 * A `raw` value is the stored one, even if a formula brings it up to date. */
void nd_sample(nd_part *part, int variable, const nd_view *view, int64_t step, bool raw, double *row);

void nd_sample_chosen(nd_part *part, int variable, const nd_list *chosen, int64_t step, double *row);

/* ---- recording.c ---- */

static inline int64_t nd_first_sample_from(const nd_recording *recording, int64_t step) {
    return (step + recording->interval - 1) / recording->interval;
}

static inline bool nd_is_recorded(const nd_recording *recording, int64_t member) {
    if (recording->is_listed) return recording->is_listed[member / 64] >> member % 64 & 1;
    return nd_range_has(recording->view.neurons, member);
}

/* Lists the worker's recorded synapses, whenever they have been built. */
void nd_choose_recorded_synapses(nd_worker *worker);
void nd_sample_events(nd_worker *worker, int64_t step);
/* At the end of a run: gives the new events their values, from whichever worker and rank took them. */
void nd_join_event_samples(nd_sim *sim);
void nd_record_traces(nd_worker *worker, int64_t step);
void nd_record_events(nd_worker *worker, int64_t first_stamp, int64_t last_stamp);

/* ---- warnings.c ---- */

void nd_forget_warnings(nd_sim *sim);
void nd_note_odd_samples(nd_sim *sim); /* at the end of nd_run, when each rank has all traces */

/* ---- watch.c ---- */

int nd_check_block(nd_worker *worker, int block, int64_t step);
int nd_check_finite(nd_worker *worker, int64_t step, bool with_synapses);
const char *nd_likely_causes(bool of_nan); /* or else of an infinity */
bool nd_has_prepared_odd_values(const nd_worker *worker);
bool nd_has_assigned_odd_values(const nd_worker *worker);

#pragma GCC visibility pop

#endif
