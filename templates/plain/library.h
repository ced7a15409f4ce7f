/* What plain C needs beside the runtime's connection rules, random numbers and solvers. A model's library has those
 * definitions of this file and of the included ones that the model uses. Lines under `#if USES(name)` are kept if
 * something else uses the member of that name. */
#include "connectivity/rules.c"
#include "neurons/nd_boundary.h"
#include "neurons/nd_cable.h"
#include "neurons/nd_poisson_times.h"
#include "support/failure.c"
#include "support/nd_functions.h"
#include "support/random.c"

#define nd_give_up(...) (fprintf(stderr, "error: " __VA_ARGS__), fputs("\n", stderr), exit(1))

static inline void *nd_checked(void *memory) {
    if (!memory) nd_give_up("out of memory");
    return memory;
}

static inline void *nd_zeros(size_t count, size_t size) { return nd_checked(calloc(count + 1, size)); }

/* ---- Spikes ---- */

/* A period longer than any run never ends. */
static inline int nd_refractory_steps(double period, double dt) {
    if (!(period >= 0)) nd_give_up("a refractory period is %g", period);
    return (int)fmin(1e9, period / dt + 0.500000001);
}

static inline double nd_chance_in_a_step(double rate, double dt) {
    if (!(rate * dt >= 0 && rate * dt <= 1 + 1e-6))
        nd_give_up("a rate means %g spikes in a step, and must mean 0 to 1", rate * dt);
    return rate * dt;
}

/* ---- Synapses ---- */

typedef struct {
    int source, target;
#if USES(element)
    int element; /* the place of the target's compartment in its arrays */
#endif
#if USES(copy)
    int copy; /* its number among the synapses of this source and target */
#endif
#if USES(edge)
    int edge; /* its row in a list of edges */
#endif
#if USES(delay)
    int delay; /* in steps */
#endif
#if USES(last_event)
    int last_event; /* the step up to which its states have been advanced */
#endif
} nd_synapse;

typedef struct {
    int count;
#if USES(longest_delay)
    int longest_delay;
#endif
    nd_synapse *at;
    int *first; /* the synapses of a source s are first[s] .. first[s + 1] - 1 */
} nd_synapse_list;

static inline void nd_add_synapse(nd_synapse_list *list, int source, int target) {
    const int k = list->count++, is_full = (k & (k - 1)) == 0; /* the room doubles at each power of two */
    if (is_full) list->at = nd_checked(realloc(list->at, 2 * ((size_t)k + 1) * sizeof *list->at));
    list->at[k] = (nd_synapse){.source = source, .target = target};
}

static inline void nd_add_edge(void *synapses, int32_t source, int32_t target, int64_t edge) {
    nd_synapse_list *list = synapses;
    nd_add_synapse(list, source, target);
    list->at[list->count - 1].edge = (int)edge;
}

/* If each source connects with probability p, this many are passed over before a target's n-th synapse. One such
 * draw takes the place of a coin toss for every source. */
static inline int nd_gap(double p, uint64_t key, int target, int n) {
    const double u = nd_unit_interval(nd_random_half(nd_philox(key, nd_counter_for(target, 0, 0, n / 2)), n % 2));
    return p > 0 ? (int)fmin(log(u) * (1 / log1p(-p)), 1e9) : 1000000000;
}

/* Adds a synapse for each pair that the rule chooses, if its target is one of start .. end - 1. */
static inline void nd_connect(nd_synapse_list *list, int start, int end, nd_rule rule) {
    nd_failure failure = {0};
    const nd_pair_visitor visitor = {start, end, nd_add_edge, list, &failure, NULL};
    rule.origin.source_name = "the sources";
    rule.origin.target_name = "the targets";
    if (nd_check_rule(&rule, &failure) || nd_prepare_rule(&rule, &failure) || nd_visit_pairs(&rule, &visitor))
        nd_give_up("%s", failure.message);
    nd_free_rule(&rule);
}

static inline int nd_compare_synapses(const void *left, const void *right) {
    const nd_synapse *a = left, *b = right;
#if USES(edge)
    if (a->source == b->source && a->target == b->target) return a->edge - b->edge;
#endif
    return a->source != b->source ? a->source - b->source : a->target - b->target;
}

static inline void nd_sort_by_source(nd_synapse_list *list, int sources) {
    if (list->count) qsort(list->at, (size_t)list->count, sizeof *list->at, nd_compare_synapses);
    list->first = nd_zeros((size_t)sources + 1, sizeof(int));
    for (int k = 0; k < list->count; k++) list->first[list->at[k].source + 1]++;
    for (int source = 0; source < sources; source++) list->first[source + 1] += list->first[source];
#if USES(copy)
    for (int k = 1; k < list->count; k++) {
        const nd_synapse before = list->at[k - 1];
        if (before.source == list->at[k].source && before.target == list->at[k].target)
            list->at[k].copy = before.copy + 1;
    }
#endif
}

static inline void nd_set_delay(nd_synapse_list *list, int k, double delay, double dt) {
    list->at[k].delay = (int)nd_in_steps(delay, dt);
    if (list->at[k].delay < 0) nd_give_up("a delay is %g", delay);
    if (list->at[k].delay > list->longest_delay) list->longest_delay = list->at[k].delay;
}

/* The synapses in the order in which neurodsl records them: those between one pair of neurons go by their delay. */
static inline int *nd_recording_order(const nd_synapse_list *list) {
    int *order = nd_zeros((size_t)list->count, sizeof(int));
    for (int k = 0; k < list->count; k++) {
        const int first_of_pair = k - list->at[k].copy;
        int n = k;
        for (; n > first_of_pair && list->at[order[n - 1]].delay > list->at[k].delay; n--) order[n] = order[n - 1];
        order[n] = k;
    }
    return order;
}

/* As in Python, a negative index counts from the end. `room` is 1 for the end of a slice, and otherwise 0. */
static inline int nd_synapse_number(const nd_synapse_list *list, int index, int room) {
    if (index < -list->count || index >= list->count + room) nd_give_up("there is no synapse %d to record", index);
    return index < 0 ? index + list->count : index;
}

/* ---- Delays ---- */

/* The values of an array in recent steps, in a ring. */
typedef struct {
    int length, longest_delay;
    double *rows;
} nd_recent;

static inline nd_recent nd_recent_of(int length) { return (nd_recent){length, 0, nd_zeros(length, sizeof(double))}; }

static inline void nd_allow_delay(nd_recent *recent, double steps) {
    if (!(steps >= 0 && steps < 1e9)) nd_give_up("a delay is %g steps", steps);
    if (steps <= recent->longest_delay) return;
    recent->longest_delay = (int)steps;
    free(recent->rows);
    recent->rows = nd_zeros(((size_t)steps + 1) * recent->length, sizeof(double));
}

/* Before step 0, the values are those of step 0. */
static inline double *nd_in_step(const nd_recent *recent, int step) {
    return recent->rows + (size_t)(step > 0 ? step % (recent->longest_delay + 1) : 0) * recent->length;
}

/* ---- Compartments ---- */

static inline int nd_compartment(double index, int compartments) {
    if (!(nd_is_whole(index) && index > -0.5 && index < compartments - 0.5))
        nd_give_up("a cell has compartments 0 to %d, and none is number %g", compartments - 1, index);
    return (int)rint(index);
}

ND_DEFINE_SOLVER(nd_solve_tree, double)

static inline double nd_axial_in(const nd_link *tree, int n, const double *v, const double *conductance,
                                 const double *far, int element) {
    const int own = element % n, cell = element - own;
    return nd_axial_current(tree, n, 1, v + cell, conductance + cell, far + cell, own);
}