/* Ranks, from MPI. A rank is a worker that shares no memory: where threads wait at a barrier, ranks gather.
 */
#include "nd_runtime.h"

#include <limits.h>
#include <mpi.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

enum { HEADER = 2, FIRST_CAPACITY = 64, WIDE_ROW = 4096, MOST_ITEMS = 1 << 26 };

typedef struct {
    MPI_Comm communicator;
    int cores;
    int capacity; /* of one rank's message, in words; the same on all ranks */
    nd_list outgoing, incoming, requests;
    int *counts, *offsets;
} Network;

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
#define COLLECTIVE(sim, Blocking, Immediate, ...)                                                                      \
    do {                                                                                                               \
        const Network *joined = (sim)->mpi;                                                                            \
        if ((sim)->ranks_on_machine * ((sim)->threads ? (sim)->threads : 1) <= joined->cores) {                        \
            Blocking(__VA_ARGS__, joined->communicator);                                                               \
        } else {                                                                                                       \
            MPI_Request request;                                                                                       \
            Immediate(__VA_ARGS__, joined->communicator, &request);                                                    \
            for (int done; MPI_Test(&request, &done, MPI_STATUS_IGNORE), !done;) sched_yield();                        \
        }                                                                                                              \
    } while (0)

/* The fewest that any machine offers to its ranks, since all ranks must wait in the same way. */
static void count_cores(nd_sim *sim, Network *network) {
    MPI_Comm machine;
    MPI_Comm_split_type(network->communicator, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &machine);
    MPI_Comm_size(machine, &sim->ranks_on_machine);
    network->cores = (int)sysconf(_SC_NPROCESSORS_ONLN);
#ifdef CPU_COUNT
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed)) CPU_ZERO(&allowed);
    MPI_Allreduce(MPI_IN_PLACE, &allowed, sizeof allowed, MPI_BYTE, MPI_BOR, machine);
    network->cores = CPU_COUNT(&allowed);
#endif
    MPI_Comm_free(&machine);
    MPI_Allreduce(MPI_IN_PLACE, &network->cores, 1, MPI_INT, MPI_MIN, network->communicator);
    MPI_Allreduce(MPI_IN_PLACE, &sim->ranks_on_machine, 1, MPI_INT, MPI_MAX, network->communicator);
}

static int join(nd_sim *sim, MPI_Comm communicator) {
    Network *network = sim->mpi = nd_allocate(sim, NULL, 1, sizeof *network);
    if (!network) MPI_Abort(communicator, 1);
    /* Borders alone go from rank to rank, and they need a communicator apart from the caller's messages. */
    if (nd_model.passes) MPI_Comm_dup(communicator, &communicator);
    *network = (Network){.communicator = communicator, .capacity = FIRST_CAPACITY};
    MPI_Comm_rank(communicator, &sim->rank);
    MPI_Comm_size(communicator, &sim->ranks);
    count_cores(sim, network);
    network->counts = nd_allocate(sim, NULL, sim->ranks, sizeof(int));
    network->offsets = nd_allocate(sim, NULL, sim->ranks, sizeof(int));
    return nd_agree(sim);
}

int nd_join(nd_sim *sim, int64_t fortran_communicator) {
    return join(sim, MPI_Comm_f2c((MPI_Fint)fortran_communicator));
}

void nd_leave(nd_sim *sim) {
    Network *network = sim->mpi;
    if (!network) return;
    nd_release(&network->outgoing);
    nd_release(&network->incoming);
    nd_release(&network->requests);
    int finalised;
    MPI_Finalized(&finalised);
    if (nd_model.passes && !finalised) MPI_Comm_free(&network->communicator);
    nd_free(network->counts);
    nd_free(network->offsets);
    nd_free(network);
}

/* A launcher from another MPI library starts n copies that each believe they are alone. */
int nd_start_ranks(nd_sim *sim) {
    int provided;
    MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &provided);
    if (join(sim, MPI_COMM_WORLD)) return 1;
    const char *sizes[] = {getenv("OMPI_COMM_WORLD_SIZE"), getenv("PMI_SIZE")}, *launchers[] = {"Open MPI", "MPICH"};
    for (int k = 0; k < 2; k++)
        if (sizes[k] && atoi(sizes[k]) > 1 && sim->ranks == 1)
            return nd_fail(sim, NULL, ND_FAILED_RUN, 0,
                           "mpiexec comes from %s, but this program was built with %s\n  hint: use the "
                           "mpiexec beside the mpicc that built it",
                           launchers[k], nd_mpi_library());
    return 0;
}

void nd_stop_ranks(void) { MPI_Finalize(); }

void nd_reduce(nd_sim *sim, void *items, int64_t count, nd_reduction how) {
    const Network *network = sim->mpi;
    const MPI_Op operation = how == ND_MINIMUM   ? MPI_MIN
                             : how == ND_MAXIMUM ? MPI_MAX
                             : how == ND_MERGE   ? MPI_BOR
                                                 : MPI_SUM;
    for (int64_t done = 0; network && done < count; done += MOST_ITEMS) {
        const int n = (int)(count - done < MOST_ITEMS ? count - done : MOST_ITEMS);
        int64_t *piece = (int64_t *)items + done;
        if (how == ND_SUM_BEFORE) MPI_Exscan(MPI_IN_PLACE, piece, n, MPI_INT64_T, operation, network->communicator);
        else COLLECTIVE(sim, MPI_Allreduce, MPI_Iallreduce, MPI_IN_PLACE, piece, n, MPI_INT64_T, operation);
    }
    if (how == ND_SUM_BEFORE && sim->rank == 0) memset(items, 0, (size_t)count * sizeof(int64_t));
}

void nd_broadcast(nd_sim *sim, void *bytes, int count, int from_rank) {
    if (sim->mpi) MPI_Bcast(bytes, count, MPI_BYTE, from_rank, ((Network *)sim->mpi)->communicator);
}

static nd_part rank_part(nd_sim *sim, int block, int rank) {
    const int32_t *bounds = sim->blocks[block].bounds;
    return nd_part_of(sim, block, bounds[rank * sim->threads], bounds[(rank + 1) * sim->threads]);
}

void nd_share_array(nd_sim *sim, int block, real *array) {
    Network *network = sim->mpi;
    for (int rank = 0; rank < sim->ranks; rank++) {
        const nd_part part = rank_part(sim, block, rank);
        network->offsets[rank] = part.begin;
        network->counts[rank] = part.end - part.begin;
    }
    COLLECTIVE(sim, MPI_Allgatherv, MPI_Iallgatherv, MPI_IN_PLACE, 0, MPI_DATATYPE_NULL, array, network->counts,
               network->offsets, sizeof(real) == sizeof(float) ? MPI_FLOAT : MPI_DOUBLE);
}

static MPI_Request *new_request(nd_sim *sim) {
    Network *network = sim->mpi;
    if (!nd_reserve(sim, NULL, &network->requests, network->requests.count + 1, sizeof(MPI_Request)))
        MPI_Abort(network->communicator, 1);
    return (MPI_Request *)network->requests.items + network->requests.count++;
}

static void finish_requests(nd_sim *sim) {
    nd_list *requests = &((Network *)sim->mpi)->requests;
    for (; requests->count; requests->count--)
        for (int done; MPI_Test((MPI_Request *)requests->items + requests->count - 1, &done, MPI_STATUS_IGNORE), !done;)
            sched_yield();
}

enum { SAMPLES_TAG = 3 }; /* the borders use 0 to 2 */

void nd_gather_samples(nd_sim *sim, int block, nd_view view, double *rows, int64_t count) {
    Network *network = sim->mpi;
    const int64_t columns = view.neurons.count * view.sites;
    if (block >= nd_model.populations || columns < WIDE_ROW || columns > INT_MAX)
        return nd_reduce(sim, rows, count * columns, ND_MERGE);
    for (int rank = 0; rank < sim->ranks; rank++) {
        const nd_part part = rank_part(sim, block, rank);
        network->offsets[rank] = (int)nd_range_below(view.neurons, part.first) * view.sites;
        network->counts[rank] = (int)nd_range_below(view.neurons, part.last) * view.sites - network->offsets[rank];
    }
    /* Each piece goes straight to its place. MPI_Allgatherv would copy it through buffers of its own. */
    for (double *row = rows; row < rows + count * columns; row += columns) {
        for (int distance = 1; distance < sim->ranks; distance++) {
            const int own = sim->rank, to = (own + distance) % sim->ranks,
                      from = (own - distance + sim->ranks) % sim->ranks;
            MPI_Irecv(row + network->offsets[from], network->counts[from], MPI_DOUBLE, from, SAMPLES_TAG,
                      network->communicator, new_request(sim));
            MPI_Isend(row + network->offsets[own], network->counts[own], MPI_DOUBLE, to, SAMPLES_TAG,
                      network->communicator, new_request(sim));
        }
        finish_requests(sim);
    }
}

/* ---- The borders of a convolution ---- */

/* Posts the transfer of what `owner` has of the source and `reader` needs: up to three pieces, if the grid wraps. */
static void post_border(nd_sim *sim, int number, int owner, int reader) {
    Network *network = sim->mpi;
    const nd_pass *pass = &nd_model.pass[number];
    const nd_part has = rank_part(sim, nd_model.variable[pass->source].block, owner),
                  sums = rank_part(sim, pass->block, reader);
    const int64_t cells = sim->blocks[pass->block].size, reach = nd_pass_reach(sim, number);
    const bool needs_all = sums.last - sums.first + 2 * reach >= cells, wraps = pass->boundary == ND_WRAP && !needs_all;
    for (int turn = -wraps; sums.first < sums.last && turn <= wraps; turn++) {
        const int64_t low = needs_all ? 0 : sums.first - reach + turn * cells,
                      high = needs_all ? cells : sums.last + reach + turn * cells;
        const int64_t first = low > has.first ? low : has.first, last = high < has.last ? high : has.last;
        if (first >= last) continue;
        MPI_Request *request = new_request(sim);
        real *values = nd_whole_array(sim, pass->source) + first;
        const MPI_Datatype type = sizeof(real) == sizeof(float) ? MPI_FLOAT : MPI_DOUBLE;
        if (owner == sim->rank)
            MPI_Isend(values, (int)(last - first), type, reader, turn + 1, network->communicator, request);
        else MPI_Irecv(values, (int)(last - first), type, owner, turn + 1, network->communicator, request);
    }
}

void nd_start_borders(nd_sim *sim, int pass) {
    for (int other = 0; other < sim->ranks; other++) {
        if (other == sim->rank) continue;
        post_border(sim, pass, other, sim->rank);
        post_border(sim, pass, sim->rank, other);
    }
}

void nd_finish_borders(nd_sim *sim) { finish_requests(sim); }

/* ---- Spikes ----
 * A message is its length and whether to stop, then for each step and population a count and the neurons'
 * indices. Where more than one neuron in 32 spiked, the rank's piece of the bitmap is shorter, and goes
 * instead. */

/* Without its buffer a rank cannot even tell the others, so this failure alone ends the job. */
static int32_t *room_for(nd_sim *sim, nd_list *list, int64_t words) {
    if (words > INT_MAX || !nd_reserve(sim, NULL, list, words, sizeof(int32_t))) {
        fputs("error: out of memory for the exchange of spikes\n", stderr);
        MPI_Abort(((Network *)sim->mpi)->communicator, 1);
    }
    return (int32_t *)list->items;
}

typedef struct {
    int32_t first, last;
    size_t bytes;
    int32_t words;
} Piece;

static Piece piece_of(const nd_sim *sim, int block, int rank) {
    const int32_t *bounds = sim->blocks[block].bounds;
    const int32_t first = bounds[rank * sim->threads], last = bounds[(rank + 1) * sim->threads];
    return (Piece){first, last, (size_t)(last - first + 7) / 8, (last - first + 31) / 32};
}

static int32_t pack(nd_sim *sim, int64_t first_stamp, int64_t last_stamp) {
    Network *network = sim->mpi;
    int32_t length = HEADER;
    for (int b = 0; b < nd_model.populations; b++) {
        const Piece piece = piece_of(sim, b, sim->rank);
        for (int64_t stamp = first_stamp; sim->blocks[b].history.bits && stamp <= last_stamp; stamp++) {
            const uint64_t *bitmap = nd_spikes_at(sim->blocks[b].history, stamp);
            int32_t *out = room_for(sim, &network->outgoing, (int64_t)length + piece.words + 2) + length, count = 0;
            nd_bit_walk walk = nd_walk_bits(bitmap, piece.first, piece.last);
            while (count <= piece.words && nd_next_bit(&walk, &out[1 + count])) count++;
            out[0] = count > piece.words ? ND_NONE : count;
            if (count > piece.words) memcpy(out + 1, (const char *)bitmap + piece.first / 8, piece.bytes);
            length += 1 + (count > piece.words ? piece.words : count);
        }
    }
    return length;
}

static void unpack(nd_sim *sim, int rank, const int32_t *in, int64_t first_stamp, int64_t last_stamp) {
    for (int b = 0; b < nd_model.populations; b++) {
        const Piece piece = piece_of(sim, b, rank);
        for (int64_t stamp = first_stamp; sim->blocks[b].history.bits && stamp <= last_stamp; stamp++) {
            uint8_t *bitmap = (uint8_t *)nd_spikes_at(sim->blocks[b].history, stamp);
            const int32_t count = *in++;
            if (count == ND_NONE) memcpy(bitmap + piece.first / 8, in, piece.bytes);
            else memset(bitmap + piece.first / 8, 0, piece.bytes);
            for (int32_t k = 0; k < count; k++) bitmap[in[k] / 8] |= (uint8_t)(1 << in[k] % 8);
            in += count == ND_NONE ? piece.words : count;
        }
    }
}

/* All messages have one size, so one MPI_Allgather serves. If some did not fit, every rank sees that in the
 * headers, and all try again with more room. */
bool nd_exchange_spikes(nd_sim *sim, int64_t first_stamp, int64_t last_stamp, bool stop) {
    Network *network = sim->mpi;
    if (sim->ranks == 1) return stop;
    const int32_t length = pack(sim, first_stamp, last_stamp);
    for (;;) {
        const int capacity = network->capacity;
        int32_t *out = room_for(sim, &network->outgoing, capacity), longest = 0;
        int32_t *in = room_for(sim, &network->incoming, (int64_t)capacity * sim->ranks);
        out[0] = length, out[1] = stop;
        COLLECTIVE(sim, MPI_Allgather, MPI_Iallgather, out, capacity, MPI_INT32_T, in, capacity, MPI_INT32_T);
        for (int rank = 0; rank < sim->ranks; rank++) {
            if (in[rank * capacity] > longest) longest = in[rank * capacity];
            stop |= in[rank * capacity + 1];
        }
        if (longest > capacity) {
            network->capacity = longest + longest / 2;
            continue;
        }
        if (capacity > FIRST_CAPACITY && longest < capacity / 3) network->capacity -= capacity / 16;
        for (int rank = 0; rank < sim->ranks; rank++)
            if (rank != sim->rank) unpack(sim, rank, in + rank * capacity + HEADER, first_stamp, last_stamp);
        return stop;
    }
}
