/* model/ is where generated code and the runtime meet: the tables that describe a model (here), what its kernels work
 * on (nd_part.h), their loops on a CPU (nd_kernels.h), and the services that need no more than one part. */
#ifndef ND_MODEL_H
#define ND_MODEL_H

#include "../nd_api.h"
#include "nd_part.h"

#pragma GCC visibility push(hidden)

typedef struct nd_rule_kind nd_rule_kind; /* see connectivity/nd_rules.h */

typedef enum {
    ND_PARAMETER,
    ND_VALUE, /* one for each neuron, compartment or synapse */
    ND_TABLE, /* data that the host gives, and that has no array */
    ND_PRE,
    ND_POST,
    ND_SITE,
    ND_DELAY,
    ND_LAST_EVENT,
    ND_REFRACTORY_UNTIL,
    ND_PAST, /* what a pass remembers; these variables come last, one for each pass */
} nd_variable_kind;

enum {
    ND_STORED = 1,          /* it has an array */
    ND_CHANGES = 2,         /* a run changes it, so it is watched for NaN */
    ND_EVERYWHERE = 4,      /* every rank holds it for every neuron */
    ND_PER_CELL = 8,        /* one value for all compartments of a neuron */
    ND_DERIVES = 16,        /* arrays are computed from it ahead of a run */
    ND_NEEDS_CATCH_UP = 32, /* event-driven states must catch up before it is set */
    ND_SERIES = 64,         /* an input, with a row for each step */
    ND_PREPARED = 128,      /* reading it needs the tasks that come before a step's recording */
    ND_BUILT_IN = 256,      /* it went into a unit or a table, so only the compiler can change it */
    ND_INTERNAL = 512,      /* the model file does not name it */
    ND_REQUIRED = 1024,     /* the host must give its values */
    ND_SETTABLE = 2048,
    ND_PER_COMPARTMENT = 4096,
    ND_UNBOUNDED = 8192,       /* it may be infinite */
    ND_CONSTANT_TABLE = 16384, /* the host lends it, and it counts as a parameter */
    ND_DELAYS = 32768,
    ND_REMEMBERED = 65536, /* it has a delay line */
    ND_BY_SOURCE = 131072, /* its owner is ND_OF_SOURCE */
    ND_BY_TARGET = 262144,
    ND_IN_SYNAPSES = 524288,
    ND_PRIVATE = 1048576,    /* steps write it, and each worker reads only its own neurons' values */
    ND_INTEGRATED = 2097152, /* it has a differential equation */
    ND_ASSIGNED = 4194304,   /* by a statement */
};

typedef struct {
    const char *name;
    nd_variable_kind kind;
    int block;
    unsigned flags;
    nd_formula *evaluate; /* gives its value, if no array does */
    const char *unit;
    double input_size; /* of the `unit` that an input names for plain numbers, in internal units; or 0 */
} nd_variable;

/* Parameters that hold the bounds of a slice, or ND_NONE. */
typedef struct {
    int start, stop, stride;
    bool single;
} nd_selection;

typedef struct {
    int size, width;        /* parameters; only a two-dimensional grid has a width */
    int spike_table;        /* two variables, t and i, or ND_NONE */
    nd_formula *refractory; /* the period */
    bool recovers;          /* whether a kernel ends that */
    nd_formula *rate;       /* of a Poisson source, or NULL */
    int rate_line, rate_stream;
    nd_formula *initialise, *initialise_everywhere;
    int events;                    /* how many kinds it has */
    bool fires;                    /* whether the first of them is the spike */
    bool is_source;                /* it has no state, and nothing but its events is read */
    int tree_table;                /* a variable, or ND_NONE */
    const int *event_compartments; /* with a tree: for each event a parameter, or ND_NONE for compartment 0 */
    bool centred;                  /* whether its cables take Crank-Nicolson's step, or backward Euler's */
} nd_population;

/* The way of an event to one of a projection's handlers, through a delay queue. */
typedef struct {
    int population, event;
    bool by_target; /* whether it is an event of the synapse's target */
    int delay;      /* a parameter or an array, in steps; or ND_NONE for the projection's own delay */
} nd_route;

enum { ND_INDEGREE, ND_SOURCE_SITE, ND_DELAY_STEPS, ND_KINDS_OF_WIRING };

typedef struct {
    int pre, post; /* blocks */
    nd_selection sources, targets;
    const nd_rule_kind *rule, *inner_rule; /* the latter with `within` */
    int rule_line, axes;
    nd_formula *amount, *where, *group, *reach, *site, *source_site;
    int wiring[ND_KINDS_OF_WIRING]; /* the arrays in which to note these, or ND_NONE */
    bool unique, amount_uses_pre, amount_uses_post;
    int edge_table; /* the variables pre, post and delay */
    int delay;      /* a parameter, or ND_NONE if `initialise` returns each synapse's */
    nd_synapse_initialiser *initialise;
    nd_kernel *catch_up[ND_OWNERS];
    int bundle; /* the first block of those with which it may be bundled, or ND_NONE */
    int routes;
    const nd_route *route;
    bool by_target, spans, slices; /* whether its kernels go by target, by span and by slice */
    bool sums, draws;              /* and whether they do these */
    bool ignores_delays;           /* a column of delays would be for its sums, which were compiled without */
    double event_cost;
} nd_projection;

/* What to tell the user when a check finds that a step is not to be trusted. */
typedef struct {
    const char *trouble, *hint;
} nd_guard;

/* What to tell the user when a model cannot go on. A number stands between each two pieces. */
typedef struct {
    int line;
    const char *pieces[3];
} nd_fault;

typedef struct {
    const char *name;
    int line;
    int first_array, arrays; /* its stored variables */
    int streams;             /* the places in it that draw random numbers */
    size_t constants_size;
    void (*set_constants)(const double *parameters, const nd_table *tables, void *constants);
    nd_formula *derive;
    double step_cost;  /* estimated nanoseconds for an element or a synapse */
    double check_cost; /* and for a spot check of one */
    int guards;
    const nd_guard *guard;
    const nd_fault *fault;
    const char *explicit_method; /* its method, if that can be to blame for a value that grows without bound */
    const nd_population *population;
    const nd_projection *projection;
} nd_block;

typedef struct {
    const char *name;
    int line, block;
    int variable, event; /* ND_NONE for the times of an event alone, and for a trace */
    int sampled;         /* with both: the array that has the value at the event */
    int members;         /* a table of neurons or synapses, or ND_NONE for the selection */
    nd_selection selection;
    int interval; /* a parameter, or ND_NONE */
    int sites;    /* a table of compartments, ND_ALL_SITES, or ND_NONE */
} nd_recorder;

enum { ND_ALL_SITES = -2 };

typedef struct {
    int line;       /* the variable that has the delay line */
    int steps;      /* a parameter, or an array of the block that reads */
    bool of_source; /* whether synapses read their sources, which other workers may own */
} nd_tap;

typedef struct {
    int line;
    int source, result; /* variables */
    nd_selection selection;
    int interval; /* a parameter, or ND_NONE for every step */
    bool is_mean, is_of_one;
} nd_reduction;

typedef struct {
    int block, line;
    int source, result;  /* variables */
    int low[3], high[3]; /* parameters for lag, y and x, or ND_NONE */
    nd_boundary boundary;
    nd_formula *weight, *outer_weight; /* the latter, if any, is a factor in y alone */
    int table;                         /* the variable that holds the weights, or ND_NONE */
    bool per_cell, picks;
    int round; /* in which it is summed for several steps ahead, or ND_NONE if its source depends on a state */
} nd_pass;

typedef enum {
    ND_UPDATE,          /* runs a kernel */
    ND_DELIVER,         /* runs a kernel over synapses */
    ND_FIRST_STEP_ONLY, /* runs a kernel in the first step of a run */
    ND_SPOT_CHECK,      /* runs a check in as many steps as cost next to nothing */
    ND_RINGING_CHECK,   /* runs a check in a few steps in a row, now and then */
    ND_SOLVE,           /* solves the cable equation of `state`, with the arrays from `variable` on */
    ND_SUM_PAST,        /* sums the pass numbered `variable`, from earlier frames alone */
    ND_READ_INPUT,      /* copies this step's row of an input into its array */
    ND_RECORD,          /* takes the samples that are due */
    ND_RELEASE,         /* forgets the last step's events, and ends the refractory periods that are over */
    ND_EMIT,            /* fires the spikes that were given or drawn for this step */
    ND_REMEMBER,        /* copies an array into its delay line */
    ND_SAMPLE_EVENTS,   /* takes the values that are recorded at events */
    ND_SAVE_HELD,       /* notes a held state's values, so that handlers need not test each target */
    ND_RESTORE_HELD,    /* undoes what handlers did to those */
    /* The rest are meetings, which involve all workers. Any other action must stand above this line. */
    ND_SHARE,      /* makes an array whole for every worker */
    ND_SHARE_LINE, /* does that for a delay line's present row, if that is read before the next exchange */
    ND_ADD_UP,     /* computes the reduction numbered `variable` */
    ND_STOP,       /* ends the run if its condition holds */
    ND_TAKE_IN,    /* gives the pass numbered `variable` its source's present frame */
    ND_CONVOLVE,   /* does that, and sums the pass */
    ND_EXCHANGE,   /* makes the events known to every worker */
    ND_WAIT,       /* lets every worker finish reading what was shared */
} nd_action;

typedef struct {
    nd_action action;
    int block;
    nd_kernel *kernel;
    int variable, state;
    unsigned needed_in; /* a bit for each round of summing ahead that needs its result */
    bool only_ahead;    /* whether nothing needs it in the step itself */
    bool of_source;     /* whether its block is a population that `is_source` */
} nd_task;

typedef struct {
    const char *name;
    int parameters, variables, populations, blocks, recorders;
    int tasks, reading_tasks; /* the latter follow the schedule, and run only when the host reads a value */
    int dt, seed, duration;   /* parameters */
    bool has_data;            /* whether it reads files or lists */
    void (*set_parameters)(const nd_sim *sim, double *parameters);
    const nd_variable *variable;
    const nd_block *block;
    const nd_recorder *recorder;
    int passes, rounds;
    const nd_pass *pass;
    int taps, reductions;
    const nd_tap *tap;
    const nd_reduction *reduction;
    nd_formula *validate, *stop; /* of the first block, or NULL */
    const nd_task *schedule;
} nd_description;

extern const nd_description nd_model;

#define ND_EACH_EVENT(event, population) for (int event = 0; event < nd_event_count(population); event++)

static inline bool nd_is_population(int block) { return block < nd_model.populations; }
static inline int nd_event_count(int population) { return nd_model.block[population].population->events; }
static inline bool nd_is_trace(int recorder) { return nd_model.recorder[recorder].event == ND_NONE; }

#define ND_EACH_ROUTE(route, projection_block)                                                                         \
    for (int route = 0; route < nd_model.block[projection_block].projection->routes; route++)

static inline nd_owner nd_owner_of(int variable) {
    const unsigned flags = nd_model.variable[variable].flags;
    return flags & ND_BY_SOURCE ? ND_OF_SOURCE : flags & ND_BY_TARGET ? ND_OF_TARGET : ND_OF_SYNAPSE;
}

static inline const char *nd_time_unit(void) { return *nd_model.variable[nd_model.dt].unit ? " ms" : ""; }

static inline real **nd_arrays_from(const nd_part *part, int variable) {
    return part->own + (variable - nd_model.block[part->block].first_array);
}

static inline real *nd_array_of(const nd_part *part, int variable) { return *nd_arrays_from(part, variable); }

/* For generated code, from network/parameters.c: the value that the host set, or else `written`, the one in the model
 * file. */
double nd_parameter(const nd_sim *sim, int variable, double written);
const nd_table *nd_tables_of(const nd_sim *sim);

/* ---- given_data.c ---- */

/* Copies this step's row of an input into its array. */
void nd_read_input(nd_part *part, int variable, int64_t step);

/* ---- checks.c ---- */

/* In which steps checks run. It depends on the whole network alone, so that every split gives the same warning. */
typedef struct {
    int64_t always_until, interval;
} nd_check_plan;

/* From the estimated nanoseconds of a step and of a spot check. */
nd_check_plan nd_plan_checks(double step_cost, double check_cost);

ND_INLINE bool nd_is_spot_check(nd_check_plan plan, int64_t step) {
    return step < plan.always_until || step % plan.interval == 0;
}

/* Ringing shows only in steps that follow each other, and soon dies away. */
ND_INLINE bool nd_is_ringing_check(nd_check_plan plan, int64_t step) {
    enum { IN_A_ROW = 5, INTERVAL = 61 };
    return step < plan.always_until || step % INTERVAL < IN_A_ROW;
}

/* Notes that a guard's condition holds. Bit k of `lanes` stands for the element first + k. */
void nd_trip_lanes(nd_part *self, int guard, int32_t first, uint64_t lanes, int64_t step);

void nd_fail_for_fault(const nd_part *part, int fault, double first, double second, int64_t step);

/* ---- firing.c ---- */

/* Bit k of `crossed` says that the event's condition holds for the neuron first + k at the end of `step`. */
void nd_fire(nd_part *self, int event, int32_t first, uint64_t crossed, int64_t step);
void nd_fire_given_spikes(nd_population_part *population, int64_t step);
void nd_fire_poisson_spikes(nd_population_part *population, int64_t step);
void nd_fail_for_period(const nd_part *part, int32_t neuron, double period, int64_t step);

#pragma GCC visibility pop

#endif
