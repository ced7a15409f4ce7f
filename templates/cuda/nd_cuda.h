/* cuda/ implements device/nd_device.h. This is what its C files and the .cu files know of each other.
 *
 * The host builds the network as it does for the CPU, and copies it to the device. A step is then a few stages, each
 * one launch of a kernel. The thread blocks of a stage form teams, and a team works on one population or projection.
 * The host waits only at the end of a batch of steps.
 */
#ifndef ND_CUDA_H
#define ND_CUDA_H

#include "../model/nd_model.h"

#pragma GCC visibility push(hidden)

enum {
    ND_THREADS = 128, /* in a thread block */
    ND_STEPS_IN_GRAPH = 32,
    ND_CHUNKS_IN_GROUP = 1024, /* of a reduction */
    ND_PLACE_BITS = 55,        /* of a finding. The other nine count the steps of a batch. */
};

ND_INLINE int64_t nd_pieces_of(int64_t whole, int64_t piece) { return (whole + piece - 1) / piece; }

/* ---- The state of a batch ---- */

enum { ND_WRONG_PERIOD = -1, ND_TOO_MANY_EVENTS = -2 }; /* faults that the model's tables do not list */

/* Raised when a value stops being finite. Kernels of later steps then do nothing, so that the host finds the
 * state as that step left it. */
typedef struct {
    unsigned long long step;
    int has_stopped; /* by the model's `stop` */
    int faults;      /* the rest describes the first */
    int block, fault;
    double shown[2];
} nd_alarm;

typedef struct {
    int64_t step; /* from which launches count. A graph moves it on, so that one graph serves all steps. */
    int64_t first_step, run_start;
    nd_check_plan checks;
} nd_calendar;

typedef struct {
    nd_calendar calendar;
    nd_alarm alarm;
    unsigned long long letters; /* that have been posted in this step */
} nd_progress;

/* ---- Events on their way ---- */

typedef struct __attribute__((aligned(8))) {
    int32_t neuron;
    uint32_t stamp; /* its lower bits */
} nd_logged_event;

/* A ring of a population's recent events of one kind, by stamp. Those of one stamp are in any order. */
typedef struct {
    nd_logged_event *events;   /* NULL if no synapse waits for them */
    unsigned long long *count; /* of all that were ever logged */
    unsigned long long *ends;  /* a ring: that count at the end of each recent stamp */
    uint64_t capacity;         /* a power of two */
    int64_t slots;             /* in `ends`; a power of two */
    int64_t longest_delay;
} nd_event_log;

/* How a team gets from the events in a log to their synapses. A long row is cut into pieces, for several warps. */
typedef struct __attribute__((aligned(16))) {
    nd_synapses rows; /* the projection's synapses, or a pathway */
    nd_event_log log;
    int64_t shortest_delay, longest_delay;
    int64_t pieces, piece_length;
    uint64_t first_key; /* of its letters */
} nd_way;

/* What a synapse sends to its target. The upper bits of `link` are a key that gives the CPU's order, and the lower
 * ones the number of the next letter in the same mailbox, or 0. */
typedef struct __attribute__((aligned(16))) {
    double value;
    uint64_t link;
} nd_letter;

/* Most neurons have two mailboxes, for excitation and inhibition, so one load looks into both. */
typedef struct __attribute__((aligned(8))) {
    uint32_t head[2];
} nd_mailbox_pair;

typedef struct {
    nd_letter *letters; /* numbered from 1 */
    uint64_t capacity;
    int number_bits;
} nd_post_office;

/* ---- Populations and projections ---- */

typedef struct {
    int64_t interval, columns;
    double *samples; /* of this batch */
    /* Of a population: for each element a column that shows it, and for each column another; or ND_NONE. */
    const int32_t *first_column, *next_column;
    const nd_chosen_synapse *chosen; /* if it records only some synapses: one for each column */
    int32_t site;                    /* of a value at events */
    nd_event_sample *at_events;      /* of this batch, in any order */
    int *taken;                      /* how many of those */
} nd_device_recorder;

/* What a device needs beside an nd_part. */
typedef struct {
    int first_array;
    const nd_device_recorder *recorders; /* its own, in order */
    nd_synapses stored;                  /* of a projection */

    /* Of a population, or of a projection's target. */
    uint8_t *marks;             /* by event and neuron */
    uint32_t *votes;            /* by event and step of the batch: a bit for each neuron that had it */
    const uint32_t *given;      /* the same for the spikes that are given or drawn */
    int64_t words, bitmaps;     /* the length of one of those, and how many each event has */
    const nd_event_log *logs;   /* by event */
    nd_mailbox_pair *mailboxes; /* by pair and element: the two letters that came last, or 0 */
    real *kept;                 /* the values of held states, by number and neuron */
    const int32_t *levels;      /* of a tree: where each level of links starts, and where the last ends */
    int32_t level_count, widest_level;
} nd_device_part;

/* On the device, the addresses of its own, its source's and its target's arrays follow. */
typedef struct {
    nd_part part;
    nd_device_part more;
} nd_device_block;

typedef struct {
    nd_reduction_state state;
    int array, result;
    bool is_mean;
    int64_t groups;
    double *group_sums;
    int *finished; /* how many groups have, and then for each group how many of its chunks */
} nd_device_reduction;

/* ---- Teams and stages ---- */

/* What a team gives its threads to. */
typedef enum {
    ND_ONE_THREAD,
    ND_ELEMENTS,
    ND_CELLS,
    ND_TREES, /* a thread block for each group of cells */
    ND_SYNAPSES,
    ND_ARRIVALS, /* the rows that the events of a route reach */
    ND_INCOMING, /* the columns of the targets that have just had an event */
    ND_CHUNKS,   /* of a reduction */
    ND_COLUMNS,  /* of a recorder of synapses */
    ND_FRAME,    /* of a pass */
    ND_GRID,     /* of a pass: a thread block for each piece of a row */
} nd_extent;

typedef struct {
    int stage, chain; /* the latter is the case of the stage's kernel that it runs */
    nd_extent extent;
    int block;
    int number; /* of the route, event, reduction, recorder or pass */
} nd_team;

/* What a thread block is to do. A team that has a way finds it by `number`. */
typedef struct {
    int32_t chain, block, number;
    uint32_t rank, size; /* its place in its team, and how many thread blocks that has */
} nd_member;

/* The argument of a stage's kernel. */
typedef struct {
    const nd_member *members; /* by thread block */
    int64_t steps;            /* since the calendar's; with the state in registers, how many to take */
    nd_progress *progress;
    const char *blocks;
    const nd_way *ways;
    const nd_pass_state *passes;
    const nd_device_reduction *reductions;
    unsigned long long *findings; /* by block: the least of this batch */
    nd_post_office post;
} nd_launch;

typedef void nd_stage(nd_launch launch);

/* A handler whose synapses post letters. */
typedef struct {
    int block, route;
    int letters; /* for each event */
} nd_sender;

/* The model's .cu file describes itself. */
typedef struct {
    int stages;
    nd_stage *const *stage;
    int teams;
    const nd_team *team;
    int senders;
    const nd_sender *sender; /* in the order of the CPU's schedule */
    const int *mailboxes;    /* how many each population has */
    int most_arrays;
    size_t block_bytes;
    bool in_registers; /* then it has one stage, and a launch takes a whole batch */
} nd_device_description;

typedef struct {
    const nd_member *members;
    int64_t thread_blocks;
} nd_grid;

typedef struct {
    nd_launch launch; /* what all launches have in common */
    nd_grid *grids;   /* by stage */
    void *graph;
    nd_failure failure; /* of the first CUDA call that failed; later calls do nothing */
} nd_device;

#ifdef __cplusplus
extern "C" {
#endif

extern const nd_device_description nd_device_model;

/* calls.cu */
void nd_cuda_start(nd_device *device);
double nd_cuda_free_bytes(nd_device *device);
void *nd_cuda_allocate(nd_device *device, size_t bytes);
void nd_cuda_release(nd_device *device, void *memory);
void nd_cuda_fill(nd_device *device, void *memory, int byte, size_t bytes);
void nd_cuda_send(nd_device *device, void *to, const void *from, size_t bytes);
void nd_cuda_fetch(nd_device *device, void *to, const void *from, size_t bytes);
void nd_cuda_copy(nd_device *device, void *to, const void *from, size_t bytes);
/* Launches the steps from the calendar's on, and does not wait for them. */
void nd_cuda_take_steps(nd_device *device, int64_t steps);
void nd_cuda_forget_graph(nd_device *device);

#ifdef __cplusplus
}
#endif

#pragma GCC visibility pop

#endif
