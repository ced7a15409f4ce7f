/* Ranks, from MPI. Ranks share no memory: where threads wait at a barrier, ranks gather. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE /* for sched_getaffinity */
#endif
#include "nd_parallel.h"

#include <limits.h>
#include <mpi.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { FIRST_CAPACITY = 64, MOST_ITEMS = 1 << 26, ROWS_TAG = ND_TRANSFER_TAGS };
enum { LENGTH_WORD, FLAGS_WORD, HEADER }; /* the start of a message */

#define REAL_TYPE (sizeof(real) == sizeof(float) ? MPI_FLOAT : MPI_DOUBLE)

typedef struct nd_mpi {
    MPI_Comm world;
    int cores;
    int capacity;        /* of one rank's message, in words; the same on all ranks */
    int incoming_stride; /* the capacity with which the last messages came */
    nd_list outgoing, incoming, requests;
    int *counts, *offsets; /* of each rank's piece of an array */
} nd_mpi;

#define TEXT(x) #x
#define AS_TEXT(x) TEXT(x)

/* From the header, since a call could reach another library that the process has loaded. */
const char *nd_mpi_library(void) {
#ifdef OPEN_MPI
    return "Open MPI " AS_TEXT(OMPI_MAJOR_VERSION) "." AS_TEXT(OMPI_MINOR_VERSION);
#elif defined MPICH_VERSION
    return "MPICH " MPICH_VERSION;
#else
    return "another MPI library";
#endif
}

/* MPI waits by spinning. Where workers outnumber cores, that starves the rank that is waited for. */
static bool has_enough_cores(const nd_communicator *comm) {
    return comm->ranks_on_machine * comm->threads_per_rank <= comm->mpi->cores;
}

static void yield_until_done(MPI_Request *request) {
    for (;;) {
        int done;
        MPI_Test(request, &done, MPI_STATUS_IGNORE);
        if (done) return;
        sched_yield();
    }
}

#define COLLECTIVE(comm, Blocking, Immediate, ...)                                                                     \
    do {                                                                                                               \
        if (has_enough_cores(comm)) {                                                                                  \
            Blocking(__VA_ARGS__, (comm)->mpi->world);                                                                 \
        } else {                                                                                                       \
            MPI_Request request;                                                                                       \
            Immediate(__VA_ARGS__, (comm)->mpi->world, &request);                                                      \
            yield_until_done(&request);                                                                                \
        }                                                                                                              \
    } while (0)

/* Without its buffer a rank cannot even tell the others, so this failure alone ends the job. */
static void *reserve_or_abort(const nd_mpi *mpi, nd_list *list, int64_t count, size_t size) {
    if (count <= list->capacity && count <= INT_MAX) return list->items;
    nd_failure failure = {0};
    if (count > INT_MAX || nd_reserve(&failure, list, count, size)) {
        fputs("error: out of memory for the exchange between ranks\n", stderr);
        MPI_Abort(mpi->world, 1);
    }
    return list->items;
}

/* ---- Joining and leaving ---- */

/* The fewest that any machine offers to its ranks, since all ranks must wait in the same way. */
static void count_cores(nd_communicator *comm) {
    nd_mpi *mpi = comm->mpi;
    MPI_Comm machine;
    MPI_Comm_split_type(mpi->world, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &machine);
    MPI_Comm_size(machine, &comm->ranks_on_machine);
    mpi->cores = (int)sysconf(_SC_NPROCESSORS_ONLN);
#ifdef CPU_COUNT
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed)) CPU_ZERO(&allowed);
    MPI_Allreduce(MPI_IN_PLACE, &allowed, sizeof allowed, MPI_BYTE, MPI_BOR, machine);
    mpi->cores = CPU_COUNT(&allowed);
#endif
    MPI_Comm_free(&machine);
    MPI_Allreduce(MPI_IN_PLACE, &mpi->cores, 1, MPI_INT, MPI_MIN, mpi->world);
    MPI_Allreduce(MPI_IN_PLACE, &comm->ranks_on_machine, 1, MPI_INT, MPI_MAX, mpi->world);
}

/* After an error the ranks no longer agree on what has arrived, so none can go on. */
static void end_job(MPI_Comm *world, int *code, ...) {
    char cause[MPI_MAX_ERROR_STRING];
    int length;
    MPI_Error_string(*code, cause, &length);
    fprintf(stderr, "error: the exchange between ranks failed: %s\n", cause);
    MPI_Abort(*world, 1);
}

/* It keeps our messages apart from the caller's, and has a handler that sees the error of every call. */
static MPI_Comm own_copy_of(MPI_Comm world) {
    MPI_Comm copy;
    MPI_Errhandler handler;
    int code = MPI_Comm_dup(world, &copy);
    if (code == MPI_SUCCESS) code = MPI_Comm_create_errhandler(end_job, &handler);
    if (code == MPI_SUCCESS) code = MPI_Comm_set_errhandler(copy, handler);
    if (code != MPI_SUCCESS) end_job(&world, &code);
    MPI_Errhandler_free(&handler);
    return copy;
}

/* The layout of cells follows the width of a vector, and ranks exchange arrays as they lie in memory. */
static int check_vectors(const nd_communicator *comm, nd_failure *failure) {
    int64_t widest[] = {ND_VECTOR_BYTES, -ND_VECTOR_BYTES};
    nd_reduce(comm, widest, 2, ND_MAXIMUM);
    if (widest[0] == -widest[1]) return 0;
    return nd_fail(failure, ND_FAILED_RUN, 0,
                   "some ranks were compiled for vectors of %d bits, and others for %d\n  hint: ask for machines of "
                   "one kind, or compile all for the oldest, as with CC=\"cc -march=haswell\"",
                   (int)(8 * widest[0]), (int)(-8 * widest[1]));
}

static int join_world(nd_communicator *comm, MPI_Comm world, nd_failure *failure) {
    nd_mpi *mpi = nd_allocate(failure, 1, sizeof *mpi);
    if (!mpi) MPI_Abort(world, 1);
    world = own_copy_of(world);
    *mpi = (nd_mpi){.world = world, .capacity = FIRST_CAPACITY};
    comm->mpi = mpi;
    MPI_Comm_rank(world, &comm->rank);
    MPI_Comm_size(world, &comm->ranks);
    count_cores(comm);
    mpi->counts = nd_allocate(failure, comm->ranks, sizeof(int));
    mpi->offsets = nd_allocate(failure, comm->ranks, sizeof(int));
    return check_vectors(comm, failure) || !mpi->counts || !mpi->offsets;
}

int nd_join_ranks(nd_communicator *comm, int64_t fortran_communicator, nd_failure *failure) {
    return join_world(comm, MPI_Comm_f2c((MPI_Fint)fortran_communicator), failure);
}

void nd_leave_ranks(nd_communicator *comm) {
    nd_mpi *mpi = comm->mpi;
    if (!mpi) return;
    nd_release(&mpi->outgoing);
    nd_release(&mpi->incoming);
    nd_release(&mpi->requests);
    int finalised;
    MPI_Finalized(&finalised);
    if (!finalised) MPI_Comm_free(&mpi->world);
    nd_free(mpi->counts);
    nd_free(mpi->offsets);
    nd_free(mpi);
}

/* A launcher from another MPI library starts n copies that each believe they are alone. */
int nd_start_ranks(nd_communicator *comm, nd_failure *failure) {
    int provided;
    MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &provided);
    if (join_world(comm, MPI_COMM_WORLD, failure)) return 1;
    const char *sizes[] = {getenv("OMPI_COMM_WORLD_SIZE"), getenv("PMI_SIZE")}, *launchers[] = {"Open MPI", "MPICH"};
    for (int k = 0; k < 2; k++)
        if (sizes[k] && atoi(sizes[k]) > 1 && comm->ranks == 1)
            return nd_fail(failure, ND_FAILED_RUN, 0,
                           "mpiexec comes from %s, but this program was built with %s\n  hint: use the "
                           "mpiexec beside the mpicc that built it",
                           launchers[k], nd_mpi_library());
    const char *tasks = getenv("SLURM_STEP_NUM_TASKS");
    if (tasks && atoi(tasks) > 1 && comm->ranks == 1)
        return nd_fail(failure, ND_FAILED_RUN, 0,
                       "srun started %d tasks, but MPI sees one rank, so each would run alone\n"
                       "  hint: start it with `srun --mpi=pmix`, or another kind that `srun --mpi=list` shows",
                       atoi(tasks));
    return 0;
}

void nd_stop_ranks(void) { MPI_Finalize(); }

/* ---- Reductions ---- */

void nd_reduce(const nd_communicator *comm, void *items, int64_t count, nd_combination how) {
    const MPI_Op operation = how == ND_MINIMUM   ? MPI_MIN
                             : how == ND_MAXIMUM ? MPI_MAX
                             : how == ND_MERGE   ? MPI_BOR
                                                 : MPI_SUM;
    for (int64_t done = 0; comm->mpi && done < count; done += MOST_ITEMS) {
        const int n = (int)(count - done < MOST_ITEMS ? count - done : MOST_ITEMS);
        int64_t *piece = (int64_t *)items + done;
        if (how == ND_SUM_BEFORE) MPI_Exscan(MPI_IN_PLACE, piece, n, MPI_INT64_T, operation, comm->mpi->world);
        else COLLECTIVE(comm, MPI_Allreduce, MPI_Iallreduce, MPI_IN_PLACE, piece, n, MPI_INT64_T, operation);
    }
    if (how == ND_SUM_BEFORE && comm->rank == 0) memset(items, 0, (size_t)count * sizeof(int64_t));
}

void nd_broadcast(const nd_communicator *comm, void *bytes, int count, int from_rank) {
    if (comm->mpi) MPI_Bcast(bytes, count, MPI_BYTE, from_rank, comm->mpi->world);
}

/* ---- From rank to rank ---- */

static MPI_Request *new_request(nd_mpi *mpi) {
    MPI_Request *requests = reserve_or_abort(mpi, &mpi->requests, mpi->requests.count + 1, sizeof *requests);
    return &requests[mpi->requests.count++];
}

void nd_start_send(const nd_communicator *comm, const real *values, int count, int to_rank, int tag) {
    MPI_Isend(values, count, REAL_TYPE, to_rank, tag, comm->mpi->world, new_request(comm->mpi));
}

void nd_start_receive(const nd_communicator *comm, real *values, int count, int from_rank, int tag) {
    MPI_Irecv(values, count, REAL_TYPE, from_rank, tag, comm->mpi->world, new_request(comm->mpi));
}

void nd_finish_transfers(const nd_communicator *comm) {
    nd_list *pending = &comm->mpi->requests;
    MPI_Request *requests = pending->items;
    while (pending->count) yield_until_done(&requests[--pending->count]);
}

/* ---- Arrays of which each rank has a piece ---- */

static void locate_pieces(const nd_communicator *comm, nd_pieces pieces) {
    for (int rank = 0; rank < comm->ranks; rank++) {
        comm->mpi->offsets[rank] = pieces.start(pieces.context, rank);
        comm->mpi->counts[rank] = pieces.start(pieces.context, rank + 1) - comm->mpi->offsets[rank];
    }
}

void nd_gather_array(const nd_communicator *comm, real *array, nd_pieces pieces) {
    locate_pieces(comm, pieces);
    COLLECTIVE(comm, MPI_Allgatherv, MPI_Iallgatherv, MPI_IN_PLACE, 0, MPI_DATATYPE_NULL, array, comm->mpi->counts,
               comm->mpi->offsets, REAL_TYPE);
}

/* Each piece goes straight to its place. MPI_Allgatherv would copy it through buffers of its own. */
void nd_gather_rows(const nd_communicator *comm, double *rows, int64_t count, int64_t columns, nd_pieces pieces) {
    nd_mpi *mpi = comm->mpi;
    const int own = comm->rank;
    locate_pieces(comm, pieces);
    for (double *row = rows; row < rows + count * columns; row += columns) {
        for (int distance = 1; distance < comm->ranks; distance++) {
            const int to = (own + distance) % comm->ranks, from = (own - distance + comm->ranks) % comm->ranks;
            MPI_Irecv(row + mpi->offsets[from], mpi->counts[from], MPI_DOUBLE, from, ROWS_TAG, mpi->world,
                      new_request(mpi));
            MPI_Isend(row + mpi->offsets[own], mpi->counts[own], MPI_DOUBLE, to, ROWS_TAG, mpi->world,
                      new_request(mpi));
        }
        nd_finish_transfers(comm);
    }
}

/* ---- Messages from every rank to every other ---- */

int32_t *nd_room_for_message(const nd_communicator *comm, int64_t words) {
    int32_t *message = reserve_or_abort(comm->mpi, &comm->mpi->outgoing, HEADER + words, sizeof *message);
    return message + HEADER;
}

/* All messages have one size, so one MPI_Allgather serves. If some did not fit, every rank sees that in the
 * headers, and all try again with more room. */
int nd_exchange_messages(const nd_communicator *comm, int32_t words, int flags) {
    nd_mpi *mpi = comm->mpi;
    for (;;) {
        const int capacity = mpi->capacity;
        int32_t *out = reserve_or_abort(mpi, &mpi->outgoing, capacity, sizeof *out);
        int32_t *in = reserve_or_abort(mpi, &mpi->incoming, (int64_t)capacity * comm->ranks, sizeof *in);
        out[LENGTH_WORD] = HEADER + words;
        out[FLAGS_WORD] = flags;
        COLLECTIVE(comm, MPI_Allgather, MPI_Iallgather, out, capacity, MPI_INT32_T, in, capacity, MPI_INT32_T);
        int32_t longest = 0;
        for (const int32_t *message = in; message < in + capacity * comm->ranks; message += capacity) {
            if (message[LENGTH_WORD] > longest) longest = message[LENGTH_WORD];
            flags |= message[FLAGS_WORD];
        }
        if (longest > capacity) {
            mpi->capacity = longest + longest / 2;
            continue;
        }
        if (capacity > FIRST_CAPACITY && longest < capacity / 3) mpi->capacity -= capacity / 16;
        mpi->incoming_stride = capacity;
        return flags;
    }
}

const int32_t *nd_message_from(const nd_communicator *comm, int rank) {
    const int32_t *messages = comm->mpi->incoming.items;
    return messages + rank * comm->mpi->incoming_stride + HEADER;
}
