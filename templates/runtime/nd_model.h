/* What generated code and the runtime know of each other. */
#ifndef ND_MODEL_H
#define ND_MODEL_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "nd_api.h"
#include "nd_config.h"
#include "nd_random.h"

#pragma GCC visibility push(hidden)

#if defined __AVX512F__ && defined __AVX512DQ__
#define ND_VECTOR_BYTES 64
#elif defined __AVX2__
#define ND_VECTOR_BYTES 32
#else
#define ND_VECTOR_BYTES 16
#endif

enum {
    ND_LANES = ND_VECTOR_BYTES / sizeof(real),
    ND_BLOCK = 64, /* arrays are padded, and work is split, in blocks of this many elements */
    ND_NONE = -1,
    ND_LOOKAHEAD = 8, /* how many rows ahead a delivery prefetches */
};

/* Where each compartment of each neuron lies in a population's arrays. `group` neurons are interleaved, so
 * that a vector holds one compartment of several. For point neurons, element and neuron are the same. */
typedef struct {
    int32_t neurons, compartments, group;
    int32_t span; /* elements in a group, padded to whole blocks */
} nd_layout;

ND_INLINE int32_t nd_element(nd_layout layout, int32_t neuron, int32_t compartment) {
    if (layout.compartments == 1 && layout.group == layout.span) return neuron;
    return neuron / layout.group * layout.span + compartment * layout.group + neuron % layout.group;
}

ND_INLINE int32_t nd_neuron_of(nd_layout layout, int32_t element) {
    if (layout.compartments == 1 && layout.group == layout.span) return element;
    return element / layout.span * layout.group + element % layout.group;
}

ND_INLINE int32_t nd_compartment_of(nd_layout layout, int32_t element) { return element % layout.span / layout.group; }

/* A compartment, its neighbour toward the solver's pivot, and whichever of the two is the other's child. */
typedef struct {
    int32_t own, inner, child;
} nd_link;

/* Data that the host lends. */
typedef struct {
    const double *values;
    int64_t rows, columns, first_step;
    bool given;
} nd_table;

/* The synapses first .. last - 1, which all come from the neuron `pre`. */
typedef struct {
    int64_t first, last;
    int32_t pre;
} nd_row;

/* A worker's synapses of one projection, in rows by source. */
typedef struct {
    int64_t count;
    int32_t first_source, sources;
    int64_t *row_start;
    void *targets; /* elements counted from `base`, in 16 bits unless `wide` */
    int32_t base;
    bool wide;
    uint32_t *copy;      /* tells duplicate synapses apart, for their random draws */
    int64_t *last_event; /* the step up to which event-driven states are advanced */
    /* The same synapses by target neuron, for `on post`, and for sums on a GPU. */
    int64_t *column_start;
    int64_t *column_synapse;
    int32_t *column_source;
} nd_synapses;

ND_INLINE int32_t nd_target(const nd_synapses *synapses, int64_t k) {
    if (synapses->wide) return synapses->base + ((const int32_t *)synapses->targets)[k];
    return synapses->base + ((const uint16_t *)synapses->targets)[k];
}

/* One worker's share of a population, or of a projection onto its neurons. */
typedef struct nd_part {
    const void *constants;
    const uint64_t *streams; /* a key for each draw in the block */
    real **own, **pre, **post;
    nd_layout layout, pre_layout;
    int32_t first, last; /* neurons */
    int32_t begin, end;  /* their elements */
    int32_t trigger;     /* the compartment in which the threshold is tested */
    const nd_link *tree;
    const nd_table *tables; /* by variable */
    double time_scale, time_divisor;

    int64_t *refractory_until; /* for each element, the step at which it may spike again */
    uint64_t *held;            /* a bit for each element whose held states stand still */
    int32_t *fired;            /* the neurons that spiked in this step */
    int32_t *fired_count;
    nd_synapses synapses;

    nd_sim *sim;
    int block;
    struct nd_part_state *state;
} nd_part;

/* The neuron or synapse for which a formula is evaluated. */
typedef struct {
    int32_t pre, neuron, element;
    uint32_t copy;
    int64_t synapse;
    int64_t edge; /* its row in an edge table */
    int64_t step;
    int32_t offset[3]; /* of a kernel's tap: lag, y and x */
    int array;         /* which of the block's variables is wanted */
} nd_place;

typedef void nd_kernel(nd_part *self, int64_t step);
typedef double nd_formula(nd_part *self, nd_place at);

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
    ND_STORED = 1,      /* it has an array */
    ND_CHANGES = 2,     /* a run changes it, so it is watched for NaN */
    ND_EVERYWHERE = 4,  /* every rank holds it for every neuron */
    ND_PER_CELL = 8,    /* one value for all compartments of a neuron */
    ND_DERIVES = 16,    /* arrays are computed from it ahead of a run */
    ND_PACES = 32,      /* event-driven states must catch up before it is set */
    ND_SERIES = 64,     /* an input, with a row for each step */
    ND_PREPARED = 128,  /* it needs the first stage of the step */
    ND_BUILT_IN = 256,  /* it went into a unit or a table, so only the compiler can change it */
    ND_INTERNAL = 512,  /* the model file does not name it */
    ND_REQUIRED = 1024, /* the host must give its values */
    ND_SETTABLE = 2048,
};

typedef struct {
    const char *name;
    nd_variable_kind kind;
    int block;
    unsigned flags;
    nd_formula *evaluate; /* gives its value, if no array does */
    const char *unit;
} nd_variable;

/* Parameters that hold the bounds of a slice, or ND_NONE. */
typedef struct {
    int start, stop, stride;
    bool single;
} nd_selection;

typedef enum { ND_ALL, ND_ONE_TO_ONE, ND_PROBABILITY, ND_INDEGREE, ND_OUTDEGREE, ND_TOTAL, ND_EDGES } nd_rule;

typedef struct {
    int size, width;        /* parameters; only a two-dimensional grid has a width */
    int spike_table;        /* two variables, t and i, or ND_NONE */
    nd_formula *refractory; /* the period */
    nd_formula *initialise_everywhere;
    nd_formula *derive;
    int tree_table, trigger; /* a variable and a parameter, or ND_NONE */
    bool fires;
    bool centred; /* whether its cables take Crank-Nicolson's step, or backward Euler's */
} nd_population;

typedef struct {
    int pre, post; /* blocks */
    nd_selection sources, targets;
    nd_rule rule;
    int rule_line;
    nd_formula *amount, *where, *site;
    bool unique, amount_uses_pre, amount_uses_post;
    int edge_table; /* the variables pre, post and delay */
    int delay;      /* a parameter, or ND_NONE if `initialise` returns each synapse's */
    nd_kernel *catch_up;
    bool on_pre, on_post, sums, draws;
    double event_cost;
} nd_projection;

typedef struct {
    const char *name;
    int line;
    int first_array, arrays; /* its stored variables */
    int sites;
    size_t constants_size;
    void (*set_constants)(const double *parameters, void *constants);
    nd_formula *initialise;
    double step_cost; /* estimated nanoseconds for an element or a synapse */
    const char *method;
    const nd_population *population;
    const nd_projection *projection;
} nd_block;

typedef struct {
    const char *name;
    int line, block;
    int variable; /* ND_NONE for spikes */
    nd_selection selection;
    int interval; /* a parameter, or ND_NONE */
    int sites;    /* a table of compartments, or ND_NONE */
} nd_recorder;

typedef enum { ND_ZERO, ND_WRAP, ND_EDGE } nd_boundary;

typedef struct {
    int block, line;
    int source, result;  /* variables */
    int low[3], high[3]; /* parameters for lag, y and x, or ND_NONE */
    nd_boundary boundary;
    nd_formula *weight, *outer_weight; /* the latter, if any, is a factor in y alone */
    int table;                         /* the variable that holds the weights, or ND_NONE */
    bool per_cell, picks;
    int stage; /* in which it is summed for several steps ahead, or ND_NONE if a state feeds it */
} nd_pass;

typedef enum {
    ND_UPDATE,   /* runs a kernel */
    ND_DELIVER,  /* runs a kernel over synapses */
    ND_PRIME,    /* runs a kernel in the first step of a run */
    ND_SOLVE,    /* solves the cable equation of `state`, with the arrays from `variable` on */
    ND_RECALL,   /* sums the pass numbered `variable`, from earlier frames alone */
    ND_FEED,     /* copies this step's row of an input into its array */
    ND_RECORD,   /* takes the samples that are due */
    ND_RELEASE,  /* forgets the last step's spikes, and ends the refractory periods that are over */
    ND_EMIT,     /* fires the spikes that were given for this step */
    ND_KEEP,     /* notes a held state's values, so that handlers need not test each target */
    ND_PUT_BACK, /* undoes what handlers did to those */
    /* The rest involve all workers. */
    ND_SHARE,    /* makes an array whole for every worker */
    ND_TAKE_IN,  /* gives the pass numbered `variable` its source's present frame */
    ND_CONVOLVE, /* does that, and sums the pass */
    ND_EXCHANGE, /* makes the spikes known to every worker */
    ND_WAIT,     /* lets every worker finish reading what was shared */
} nd_action;

typedef struct {
    nd_action action;
    int block;
    nd_kernel *kernel;
    int variable, state;
    unsigned feeds;  /* a bit for each stage of summing ahead that needs its result */
    bool only_ahead; /* whether nothing needs it in the step itself */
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
    int passes, stages;
    const nd_pass *pass;
    const nd_task *schedule;
} nd_description;

extern const nd_description nd_model;

/* ---- For generated code ---- */

/* The value that the host set or gave, or else `written`, the one in the model file. */
double nd_parameter(const nd_sim *sim, int variable, double written);
double nd_initial(const nd_part *self, nd_place at, int array, double written);
double nd_table_entry(const nd_part *self, int variable, double kernel, double tap, double taps);

/* Between runs the present step lies just past the data, and the last row stands in for it. */
ND_INLINE const double *nd_input_row(const nd_table *table, int64_t step) {
    if (!table->rows) return NULL;
    const int64_t row = step - table->first_step;
    return table->values + (row < 0 ? 0 : row < table->rows ? row : table->rows - 1) * table->columns;
}

ND_INLINE double nd_input(const nd_part *self, int variable, int64_t step) {
    const double *row = nd_input_row(&self->tables[variable], step);
    return row ? *row : 0;
}

/* dt is kept as a ratio of integers where it is a short decimal, so that 3 steps of 0.1 give 0.3. */
ND_INLINE double nd_time(const nd_part *self, int64_t step) {
    return (double)step * self->time_scale / self->time_divisor;
}

ND_INLINE bool nd_is_held(const uint64_t *held, int32_t element) {
    return held[(uint32_t)element / ND_BLOCK] >> (uint32_t)element % ND_BLOCK & 1;
}

/* Bit k of `crossed` says that the neuron block + k is over its threshold at the end of `step`. */
void nd_fire(nd_part *self, int32_t block, uint64_t crossed, int64_t step);

/* The rows whose spikes arrive at `stamp`, oldest spike first. ND_LOOKAHEAD + 1 empty rows follow them. */
const nd_row *nd_arrivals(nd_part *self, int64_t stamp);

#ifndef __CUDACC__
ND_INLINE void nd_prefetch_targets(const nd_synapses *synapses, const nd_row *row) {
    const char *first = (const char *)synapses->targets + (row->first << (1 + synapses->wide));
    __builtin_prefetch(first);
    __builtin_prefetch(first + 64);
}

ND_INLINE void nd_prefetch_values(const real *values, const nd_row *row) {
    __builtin_prefetch(values + row->first);
    __builtin_prefetch(values + (row->first + row->last) / 2);
    __builtin_prefetch(values + row->last);
}
#endif

/* The current into a compartment from its neighbours. */
ND_INLINE double nd_axial(const nd_part *self, const real *v, const real *conductance, int32_t element) {
    const int32_t own = nd_compartment_of(self->layout, element), group = self->layout.group;
    const int32_t base = element - own * group;
    double current = 0;
    for (const nd_link *link = self->tree + 1; link < self->tree + self->layout.compartments; link++)
        if (link->own == own || link->inner == own)
            current += conductance[base + link->child * group] *
                       (v[base + (link->own + link->inner - own) * group] - v[element]);
    return current;
}

/* exp(exponent * steps), as a product of two entries: one for each byte of `steps`. */
typedef struct {
    double exponent, fine[256], coarse[256];
} nd_decay_table;

nd_decay_table nd_tabulate_decay(double exponent);

ND_INLINE double nd_decay(const nd_decay_table *table, int64_t steps) {
    if (__builtin_expect((uint64_t)steps > UINT16_MAX, 0)) return exp(table->exponent * (double)steps);
    return table->fine[steps & 255] * table->coarse[steps >> 8];
}

/* Division rounds down, and the remainder takes the divisor's sign, as in Python. */
ND_INLINE double nd_mod(double a, double b) {
    const double r = fmod(a, b);
    return r != 0 && (r < 0) != (b < 0) ? r + b : r;
}
ND_INLINE double nd_floordiv(double a, double b) { return rint((a - nd_mod(a, b)) / b); }
/* Unlike fmin and fmax, these do not hide a NaN. */
ND_INLINE double nd_min(double a, double b) { return a < b || a != a ? a : b; }
ND_INLINE double nd_max(double a, double b) { return a > b || a != a ? a : b; }
ND_INLINE double nd_sign(double x) { return x > 0 ? 1 : x < 0 ? -1 : x; }
ND_INLINE double nd_snap(double x, double margin) { return fabs(x) < margin ? 0 : x; }
ND_INLINE double nd_exprel(double x) { return x == 0 ? 1 : x == INFINITY ? x : expm1(x) / x; }
ND_INLINE double nd_inverse_exprel(double x) { return x == 0 ? 1 : x == INFINITY ? 0 : x / expm1(x); }

#pragma GCC visibility pop

#endif
