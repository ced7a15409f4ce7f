/* parallel/ has threads, ranks, and the split of work among them. A worker is one thread of one rank.
 *
 * A target links one threads_*.c and one ranks_*.c. */
#ifndef ND_PARALLEL_H
#define ND_PARALLEL_H

#include <stdatomic.h>

#include "../support/nd_support.h"

const char *nd_mpi_library(void); /* the host calls it too */

#pragma GCC visibility push(hidden)

/* ---- threads_serial.c or threads_openmp.c ---- */

enum { ND_MOST_THREADS = 4096 };

typedef struct {
    _Alignas(ND_CACHE_LINE) _Atomic uint64_t arrivals;
} nd_barrier;

typedef void nd_thread_job(void *context, int thread, int threads);

bool nd_has_threads(void);
int nd_available_threads(void);
/* The job may get fewer threads than were asked for. They can meet at the barrier. */
void nd_in_parallel(nd_barrier *barrier, int threads, nd_thread_job *job, void *context);
void nd_wait_at(nd_barrier *barrier, int threads);

/* ---- thread_tuner.c ---- */

typedef struct {
    bool prefers_one_thread;
    double seconds, steps;             /* recent, in the preferred way */
    double trial_seconds, trial_steps; /* in the other way, during the present trial */
    double rival_seconds_per_step;     /* of the way that lost the last trial */
    double trial_interval, seconds_to_trial;
} nd_thread_tuner;

/* How to run the next stretch of steps. */
typedef struct {
    bool one_thread;
    double seconds;
} nd_stretch;

nd_stretch nd_plan_stretch(const nd_thread_tuner *tuner);
void nd_learn_from_stretch(nd_thread_tuner *tuner, double seconds, double steps);

/* ---- split.c ---- */

/* The work of a population, in grains: runs of `grain` neurons that stay together. */
typedef struct {
    int32_t neurons, grain;
    int64_t grains;
    double *cost; /* of each grain */
    double total_cost;
    int32_t *bounds; /* zeroed room for the result: worker w owns the neurons bounds[w] .. bounds[w + 1] - 1 */
} nd_workload;

/* Adds to `load` the cost that each worker gets. With `keep_whole`, as few populations as possible are cut. */
void nd_split(const nd_workload *populations, int count, int workers, bool keep_whole, double *load);

/* ---- ranks_single.c or ranks_mpi.c. One thread of each rank calls these. ---- */

typedef struct nd_communicator {
    int rank, ranks, ranks_on_machine;
    int threads_per_rank;
    struct nd_mpi *mpi; /* NULL until the rank has joined the others */
} nd_communicator;

int nd_join_ranks(nd_communicator *comm, int64_t fortran_communicator, nd_failure *failure);
void nd_leave_ranks(nd_communicator *comm);
/* For a program of its own: starts MPI, and joins all its ranks. */
int nd_start_ranks(nd_communicator *comm, nd_failure *failure);
void nd_stop_ranks(void);

typedef enum {
    ND_SUM,
    ND_MINIMUM,
    ND_MAXIMUM,
    ND_MERGE,      /* a bitwise or, for arrays of which each rank wrote a piece */
    ND_SUM_BEFORE, /* over the ranks before this one */
} nd_combination;

/* Combines 64-bit items over the ranks. */
void nd_reduce(const nd_communicator *comm, void *items, int64_t count, nd_combination how);
void nd_broadcast(const nd_communicator *comm, void *bytes, int count, int from_rank);

/* Rank r has written the items start(context, r) .. start(context, r + 1) - 1. */
typedef struct {
    int (*start)(const void *context, int rank);
    const void *context;
} nd_pieces;

void nd_gather_array(const nd_communicator *comm, real *array, nd_pieces pieces);
void nd_gather_rows(const nd_communicator *comm, double *rows, int64_t count, int64_t columns, nd_pieces pieces);

/* These return at once. The values are in place after nd_finish_transfers. */
enum { ND_TRANSFER_TAGS = 3 };
void nd_start_send(const nd_communicator *comm, const real *values, int count, int to_rank, int tag);
void nd_start_receive(const nd_communicator *comm, real *values, int count, int from_rank, int tag);
void nd_finish_transfers(const nd_communicator *comm);

/* Each rank writes a message of any length, and then reads those of the others. Growing the room keeps its words. */
int32_t *nd_room_for_message(const nd_communicator *comm, int64_t words);
/* Returns the `flags` that any rank has set. */
int nd_exchange_messages(const nd_communicator *comm, int32_t words, int flags);
const int32_t *nd_message_from(const nd_communicator *comm, int rank);

#pragma GCC visibility pop

#endif
