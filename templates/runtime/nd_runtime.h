/* What the files of the runtime share. */
#ifndef ND_RUNTIME_H
#define ND_RUNTIME_H

#define _GNU_SOURCE
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "nd_common.h"

#pragma GCC visibility push(hidden)

enum {
    ND_CACHE_LINE = 64,
    ND_WHEEL = 1024, /* slots in the timing wheel of refractory periods */
    ND_MOST_THREADS = 4096,
    ND_STEPS_AHEAD = 8, /* that a convolution sums at once, if no state feeds it */
};

typedef struct {
    char *items;
    int64_t count, capacity;
} nd_list;

/* The side of a part that generated code does not see. */
typedef struct nd_part_state {
    /* A population */
    int32_t fired_count;
    int32_t *wheel, *wheel_next; /* lists of the refractory neurons, by the step of their release */
    nd_list given_spikes, kept;
    int64_t next_given;
    struct nd_pass_state **passes; /* by number; NULL for those of other populations */

    /* A projection */
    int64_t shortest_delay, longest_delay;
    int64_t *row_segment; /* NULL if all delays are the same */
    nd_list segments;
    nd_list *calendar; /* a ring with a list for each coming step: the rows at which spikes will arrive */
    int64_t calendar_days;
    int64_t *position; /* of each synapse, in the order that the host sees */
    int64_t events;
} nd_part_state;

typedef struct {
    _Alignas(ND_CACHE_LINE) nd_part *parts; /* one for each block */
    int number;                             /* among the workers of all ranks */
    nd_share share;
    bool alarmed; /* by the processor's flags */
    int64_t quiet_until, false_alarms;
    nd_failure failure;
    int64_t failure_order;
} nd_worker;

/* What the parts of a block have in common. */
typedef struct {
    void *constants;
    uint64_t *streams;
    int64_t size; /* neurons or synapses, on all ranks */
    bool stale;   /* a population's derived arrays, or a projection's initial values */

    /* A population. Arrays are as long as the whole of it, but a rank touches only its own pages. */
    nd_layout layout;
    int32_t elements, trigger;
    nd_link *tree;
    real **arrays;
    int32_t *bounds; /* worker w owns the neurons bounds[w] .. bounds[w + 1] - 1 */
    int64_t *refractory_until;
    uint64_t *held;
    nd_history history;

    /* A projection */
    nd_range sources, targets;
    int64_t *indegrees; /* of a `total` rule */
    bool ordered;       /* whether the parts have their `position` */
    int64_t shortest_delay, longest_delay;
} nd_block_state;

typedef struct {
    nd_view view;
    int64_t interval;
    nd_list stamps, neurons;
    double *samples;
    int64_t first_sample;
} nd_recording;

/* Whether several threads are faster than one just now; see pace.c. */
typedef struct {
    bool enabled, alone;
    double seconds, steps, trial_seconds, trial_steps;
    double rival_seconds_per_step, patience, next_trial;
} nd_pace;

struct nd_sim {
    double *parameters, *overrides;
    bool *overridden;
    bool parameters_stale, constants_stale, built, has_seed, timing, pretending, unthreaded, unconnected;
    uint64_t seed;
    double time_scale, time_divisor;
    nd_table *tables;
    nd_block_state *blocks;
    nd_recording *recordings;

    int threads, rank, ranks, ranks_on_machine;
    nd_worker *workers; /* this rank's */
    void *mpi;
    struct nd_mirrors *mirrors; /* of its arrays on a GPU */
    nd_pace pace;

    int64_t step, window, last_step;
    int exchange_task;
    bool meets_only_for_spikes;
    _Alignas(ND_CACHE_LINE) int64_t recorded_spikes;
    double step_cost, deadline;
    nd_failure failure;
    atomic_bool interrupt_asked, worker_failed;
    _Alignas(ND_CACHE_LINE) _Atomic int64_t stop_at;
    _Alignas(ND_CACHE_LINE) _Atomic uint64_t arrivals_at_barrier;
};

/* sim.c. A failure is noted on the part's worker, or on the simulation if there is no part. Each returns 1.
 */
int nd_fail(nd_sim *sim, const nd_part *part, int kind, int line, const char *format, ...)
    __attribute__((format(printf, 5, 6)));
int nd_fail_in_table(nd_sim *sim, int variable, int64_t row, const char *format, ...)
    __attribute__((format(printf, 4, 5)));
int nd_fail_for_memory(nd_sim *sim, const nd_part *part, double bytes);
void nd_begin_call(nd_sim *sim);
int nd_agree(nd_sim *sim); /* all ranks take the earliest failure of any worker; 1 if there is one */
void nd_refresh_parameters(nd_sim *sim);
void nd_refresh_constants(nd_sim *sim);
int nd_refresh(nd_sim *sim);
bool nd_is_whole(double x);
int64_t nd_nearest_step(const nd_sim *sim, double time); /* -1 if it is negative or out of reach */
const char *nd_time_unit(void);
double nd_clock(void);

/* memory.c. Memory is zeroed and aligned. A failure is noted, and gives NULL or false. */
void *nd_allocate(nd_sim *sim, const nd_part *part, int64_t count, size_t size);
void nd_free(void *memory);
bool nd_reserve(nd_sim *sim, const nd_part *part, nd_list *list, int64_t count, size_t size);
void nd_release(nd_list *list);
int nd_check_memory(nd_sim *sim, double bytes);

/* build.c */
nd_part nd_part_of(nd_sim *sim, int block, int32_t first, int32_t last);
void nd_initialise_neurons(nd_part *part, nd_formula *formula, int32_t first, int32_t last);
int nd_resolve_selection(nd_sim *sim, nd_selection selection, int population, int line, nd_range *range);

/* cable.c */
int nd_check_compartment(nd_sim *sim, const nd_part *part, int population, int line, double index);
int nd_lay_out_cells(nd_sim *sim, int block);
void nd_join_compartments(nd_part *part, const nd_task *task);
void nd_solve_cable(nd_part *part, const nd_task *task);

/* convolve.c */
int nd_check_pass(nd_sim *sim, const nd_pass *pass, double *bytes);
bool nd_start_pass(nd_part *part, int number);
void nd_end_pass(nd_part *part, int number);
void nd_weigh_pass(nd_part *part, int number);
int64_t nd_pass_reach(const nd_sim *sim, int number);
void nd_take_frame(nd_part *part, int number, int64_t step, int64_t first, int64_t last);
void nd_sum_pass(nd_part *part, int number, int64_t step, int64_t first_inside, int64_t last_inside, bool inside);
void nd_sum_ahead(nd_part *part, int number, int64_t first_step, int steps);
void nd_take_sums(nd_part *part, int number, int64_t step);
int64_t nd_past_frames(const nd_sim *sim, int number);
void nd_read_past(const nd_part *part, int number, double *values);
void nd_write_past(nd_part *part, int number, const double *values);

static inline real *nd_whole_array(const nd_sim *sim, int variable) {
    const int block = nd_model.variable[variable].block;
    return sim->blocks[block].arrays[variable - nd_model.block[block].first_array];
}

/* balance.c */
int nd_split_work(nd_sim *sim, int threads);

/* rules.c */
typedef void nd_pair_visitor(void *context, int32_t pre, int32_t post, int64_t edge);
int nd_prepare_rule(nd_sim *sim, int block);
void nd_add_expected_synapses(nd_sim *sim, int block, int32_t grain, double *synapses);
bool nd_visit_pairs(nd_part *part, nd_pair_visitor *visit, void *context);

/* synapses.c */
bool nd_connect(nd_part *part);
void nd_disconnect(nd_part *part);
double nd_bytes_per_synapse(int block);
int nd_order_synapses(nd_sim *sim, int block);

/* spikes.c */
int nd_allocate_history(nd_sim *sim);
void nd_forget_spikes(nd_sim *sim);
void nd_fail_for_period(nd_part *part, int32_t neuron, double period, int64_t step);
void nd_begin_spike_step(nd_part *part, int64_t step);
void nd_keep_held(nd_part *part, int variable);
void nd_put_back_held(nd_part *part);
void nd_emit_given(nd_part *part, int64_t step);

/* Walks the set bits first .. last - 1 of a bitmap. Most words are empty, so it first finds, without a branch, the
 * busy ones in a group of 64. */
typedef struct {
    const uint64_t *words;
    uint64_t bits, busy;
    int32_t word, group, first, last;
} nd_bit_walk;

static inline nd_bit_walk nd_walk_bits(const uint64_t *words, int32_t first, int32_t last) {
    return (nd_bit_walk){.words = words, .group = first / 64 - 64, .first = first, .last = first < last ? last : 0};
}

static inline bool nd_next_bit(nd_bit_walk *walk, int32_t *found) {
    while (!walk->bits) {
        while (!walk->busy) {
            const int64_t left = ((int64_t)walk->last + 63) / 64 - (walk->group += 64);
            if (left <= 0) return false;
            const uint64_t *words = walk->words + walk->group, count = (uint64_t)(left < 64 ? left : 64);
            for (uint64_t k = 0; k < count; k++) walk->busy |= (uint64_t)(words[k] != 0) << k;
        }
        walk->word = walk->group + __builtin_ctzll(walk->busy);
        walk->busy &= walk->busy - 1;
        walk->bits = walk->words[walk->word] & UINT64_MAX << (walk->word == walk->first / 64 ? walk->first % 64 : 0);
    }
    *found = walk->word * 64 + __builtin_ctzll(walk->bits);
    walk->bits &= walk->bits - 1;
    return *found < walk->last;
}

static inline int32_t nd_range_end(nd_range range) {
    return (int32_t)(range.count ? range.first + (range.count - 1) * range.stride + 1 : range.first);
}

static inline bool nd_range_has(nd_range range, int64_t index) {
    return range.first <= index && index < nd_range_end(range) &&
           (range.stride == 1 || (index - range.first) % range.stride == 0);
}

/* How many members of the range lie below `index`. */
static inline int64_t nd_range_below(nd_range range, int64_t index) {
    const int64_t below = index <= range.first ? 0 : (index - range.first + range.stride - 1) / range.stride;
    return below < range.count ? below : range.count;
}

/* values.c */
void nd_feed(nd_part *part, int variable, int64_t step);
void nd_sample(nd_part *part, int variable, nd_view view, int64_t step, bool raw, double *row);

/* watch.c */
int nd_check_finite(nd_worker *worker, int64_t step, bool with_synapses);

/* record.c */
int nd_prepare_recorders(nd_sim *sim);
void nd_record_traces(nd_worker *worker, int64_t step);
void nd_record_spikes(nd_worker *worker, int64_t first_stamp, int64_t last_stamp);

/* pace.c */
void nd_run_at_best_pace(nd_sim *sim, int64_t last_step, double deadline);

/* run.c */
void nd_run_slice(nd_sim *sim, int64_t last_step, double deadline, int threads);
void nd_prepare_step(nd_sim *sim);
void nd_each_worker(nd_sim *sim, void (*job)(nd_worker *worker));

/* threads_serial.c or threads_openmp.c */
bool nd_has_threads(void);
int nd_available_threads(void);
void nd_in_parallel(nd_sim *sim, int threads, void (*job)(void *context, int thread, int threads), void *context);
void nd_barrier(nd_sim *sim, int threads);

/* device_none.c, or the C files of the target cuda. Whoever reads or changes a block's arrays on the host says so
 * first; ND_NONE means all blocks. */
bool nd_has_device(void);
int nd_find_device(nd_sim *sim);
int nd_fill_device(nd_sim *sim);
int nd_will_read(nd_sim *sim, int block);
int nd_will_change(nd_sim *sim, int block);
void nd_empty_device(nd_sim *sim); /* the next run fills it again */
void nd_run_on_device(nd_sim *sim, int64_t last_step, double deadline);

/* ranks_single.c or ranks_mpi.c. One thread calls these. */
typedef enum { ND_SUM, ND_MINIMUM, ND_MAXIMUM, ND_MERGE, ND_SUM_BEFORE } nd_reduction;
/* Combines 64-bit items over the ranks. ND_MERGE is a bitwise or, for arrays of which each rank wrote a part.
 */
void nd_reduce(nd_sim *sim, void *items, int64_t count, nd_reduction how);
void nd_broadcast(nd_sim *sim, void *bytes, int count, int from_rank);
void nd_share_array(nd_sim *sim, int block, real *array);
/* Sends and receives the borders of a pass's source, and returns before they have arrived. */
void nd_start_borders(nd_sim *sim, int pass);
void nd_finish_borders(nd_sim *sim);
/* Completes rows of samples, of which each rank has written its own neurons. */
void nd_gather_samples(nd_sim *sim, int block, nd_view view, double *rows, int64_t count);
/* Returns whether any rank wants to `stop`. */
bool nd_exchange_spikes(nd_sim *sim, int64_t first_stamp, int64_t last_stamp, bool stop);
void nd_leave(nd_sim *sim);
int nd_start_ranks(nd_sim *sim);
void nd_stop_ranks(void);

#pragma GCC visibility pop

#endif
