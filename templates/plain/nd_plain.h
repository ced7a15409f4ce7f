/* The library of a plain C model: lists of synapses, and the same random numbers and solvers as neurodsl's. */
#ifndef ND_PLAIN_H
#define ND_PLAIN_H

#include <stdio.h>
#include <stdlib.h>

#include "nd_choices.h"
#include "nd_common.h"
#include "propagator.c"
#include "random.c"

static inline void *nd_checked(void *memory) {
    if (!memory) fputs("error: out of memory\n", stderr), exit(1);
    return memory;
}

static inline void *nd_zeros(size_t count, size_t size) { return nd_checked(calloc(count + 1, size)); }

/* ---- Synapses ---- */

typedef struct {
    int source, target; /* neurons */
    int element;        /* the target's place in its arrays, if it has compartments */
    int copy;           /* tells duplicates apart */
    int edge;           /* counts them in the order of their making */
    int delay, last_event; /* in steps */
} nd_synapse;

typedef struct {
    int count, longest_delay;
    nd_synapse *at;
    int *first; /* the synapses of a source s are first[s] .. first[s + 1] - 1 */
} nd_synapse_list;

static inline void nd_connect(nd_synapse_list *list, int source, int target, int edge) {
    if (!(list->count & (list->count - 1)))
        list->at = nd_checked(realloc(list->at, 2 * ((size_t)list->count + 1) * sizeof *list->at));
    list->at[list->count++] = (nd_synapse){.source = source, .target = target, .edge = edge};
}

static inline int nd_compare_synapses(const void *left, const void *right) {
    const nd_synapse *a = left, *b = right;
    return a->source != b->source ? a->source - b->source : a->target != b->target ? a->target - b->target : a->edge - b->edge;
}

static inline void nd_sort_by_source(nd_synapse_list *list, int sources) {
    if (list->count) qsort(list->at, (size_t)list->count, sizeof *list->at, nd_compare_synapses);
    list->first = nd_zeros((size_t)sources + 1, sizeof(int));
    for (nd_synapse *s = list->at; s < list->at + list->count; s++) {
        list->first[s->source + 1]++;
        if (s > list->at && s[-1].source == s->source && s[-1].target == s->target) s->copy = s[-1].copy + 1;
    }
    for (int source = 0; source < sources; source++) list->first[source + 1] += list->first[source];
}

static inline void nd_set_delay(nd_synapse_list *list, int k, double delay, double dt) {
    list->at[k].delay = (int)nd_in_steps(delay, dt);
    if (list->at[k].delay < 0) fprintf(stderr, "error: a delay is %g\n", delay), exit(1);
    if (list->at[k].delay > list->longest_delay) list->longest_delay = list->at[k].delay;
}

/* ---- Choosing partners ---- */

/* How many candidates to skip before the next that is chosen, if each is with probability p. */
static inline double nd_skipped(nd_sequence *random, double p) { return nd_next_gap(random, nd_gap_scale(p)); }

static inline bool nd_chance(nd_sequence *random, double p) { return nd_unit_interval(nd_next_bits(random)) < p; }

/* The numbers 0 .. count - 1, to draw with replacement or without. */
typedef struct {
    nd_sequence random;
    nd_shuffle order;
    int64_t count, drawn;
    bool unique;
} nd_urn;

static inline nd_urn nd_urn_of(uint64_t key, int owner, int64_t count, bool unique) {
    nd_urn urn = {.random = {.key = key, .owner = owner}, .count = count, .unique = unique};
    if (unique) urn.order = nd_shuffle_of(&urn.random, count);
    return urn;
}

static inline int64_t nd_draw_from(nd_urn *urn) {
    if (urn->drawn >= (urn->unique || !urn->count ? urn->count : INT32_MAX))
        fputs("error: a rule asks for more synapses than it allows\n", stderr), exit(1);
    urn->drawn++;
    return urn->unique ? nd_shuffled(&urn->order, urn->drawn - 1) : nd_next_below(&urn->random, urn->count);
}

/* ---- Compartments ---- */

ND_DEFINE_SOLVER(nd_solve_tree, double)

static inline double nd_axial_in(const nd_link *tree, int n, const double *v, const double *conductance, int element) {
    const nd_part cells = {.layout = {.compartments = n, .group = 1, .span = n}, .tree = tree};
    return n == 1 ? 0 : nd_axial(&cells, v, conductance, element);
}

#endif
