/* connectivity/ has the rules that choose pairs of neurons (nd_rules.h), and the storage of synapses (nd_synapses.h,
 * and the functions below). No other folder knows how synapses are stored. */
#ifndef ND_CONNECTIVITY_H
#define ND_CONNECTIVITY_H

#include "../neurons/nd_layout.h"
#include "../support/nd_support.h"
#include "nd_bundle.h"
#include "nd_rules.h"
#include "nd_slices.h"
#include "nd_synapses.h"

#pragma GCC visibility push(hidden)

/* ---- rows_build.c ---- */

/* What synapses need besides their targets. */
typedef struct {
    int arrays;
    bool copy, last_event[ND_OWNERS]; /* the arrays of these names */
    bool spans;                       /* if they are long */
    bool by_target;                   /* for ND_EACH_INCOMING */
} nd_synapse_needs;

typedef struct {
    const nd_rule *rule;
    bool is_empty; /* whether to leave out all of the rule's pairs */
    /* A survey is a first build. Once it has its positions, later builds know nd_initial_host_position. */
    bool is_survey;
    const nd_neurons *targets;
    nd_synapse_needs needs;
    double expected; /* roughly how many there will be; or infinity, so that every source gets a row */
    bool has_own_delays;
    int64_t common_delay;
    real *indegrees;                                          /* an array of the targets to fill, or NULL */
    bool is_pathway;                                          /* whether to keep each pair's `edge` */
    int (*initialise)(void *context, nd_new_synapses *batch); /* or NULL */
    void *context;
} nd_synapse_plan;

/* Replaces the synapses by those of the plan. `values` must have room for a pointer to each array. Drawing the same
 * rule again gives the same synapses in the same order, so they keep their positions for the host. */
int nd_build_synapses(nd_synapses *synapses, const nd_synapse_plan *plan, nd_failure *failure);
void nd_free_synapses(nd_synapses *synapses);
/* Frees all their arrays, and keeps their number and their delays' range. */
void nd_drop_rows(nd_synapses *synapses);
/* ---- rows_pathway.c ---- */

/* Its rows are the synapses' sources, or their targets. `delays` are in steps, for each synapse; or NULL for the common
 * one. */
int nd_build_pathway(nd_synapses *pathway, const nd_synapses *synapses, const nd_neurons *targets, bool by_target,
                     const real *delays, int64_t common_delay, nd_failure *failure);

/* ---- merging.c. `owners` has that of each array. ---- */

/* Merges all of an owner's arrays, if their values allow it and it pays. */
void nd_merge_values(nd_synapses *synapses, const nd_owner *owners, nd_owner owner);
int nd_unmerge_values(nd_synapses *synapses, const nd_owner *owners, nd_owner owner, nd_failure *failure);

/* ---- slices.c ---- */

/* Makes them if that pays and there is room, with the arrays for which `is_copied` holds. They start outdated. */
void nd_make_slices(nd_synapses *synapses, const nd_neurons *targets, const bool *is_copied);
void nd_free_slices(nd_synapses *synapses);
/* Whatever changes a copied array must outdate them. Sums then go along the rows until the next update. */
void nd_outdate_slices(nd_synapses *synapses);
void nd_update_slices(nd_synapses *synapses);
int64_t nd_bytes_of_slices(const nd_synapses *synapses);

/* ---- bundles.c ---- */

typedef struct {
    nd_synapses *synapses;
    const nd_neurons *targets;
    real *const *post; /* the targets' arrays */
    const void *constants;
    int first_page; /* after the pages of the members before it */
} nd_bundle_member;

int nd_pages_of(const nd_neurons *targets);
/* Takes the members' synapses, if that makes their delivery faster and there is room. */
bool nd_make_bundle(nd_bundle *bundle, const nd_bundle_member *members, int count, int post_arrays);
/* Notes where a member's targets and constants are. */
void nd_list_pages(const nd_bundle *bundle, const nd_bundle_member *member);
void nd_free_bundle(nd_bundle *bundle);
/* Gives a member a copy of its rows, until nd_drop_rows. */
int nd_lend_synapses(const nd_bundle *bundle, const nd_bundle_member *member, nd_failure *failure);
void nd_take_back_values(const nd_bundle *bundle, const nd_bundle_member *member, int array);

/* ---- rows_access.c ---- */

double nd_bytes_per_synapse(nd_synapse_needs needs); /* an estimate, before they are built */
int64_t nd_bytes_of_synapses(const nd_synapses *synapses, nd_synapse_needs needs);

/* These two take the rows of the sources first .. last - 1. This one adds the size of each to counts[source - first].
 */
void nd_count_by_source(const nd_synapses *synapses, int32_t first, int32_t last, int64_t *counts);
/* Gives each row the positions from next[source - first] on, and moves that past them. The sources come in order. */
int nd_assign_positions(nd_synapses *synapses, nd_layout layout, int32_t first, int32_t last, int64_t *next,
                        nd_failure *failure);
/* Once all have their positions. */
int nd_finish_survey(nd_synapses *synapses, nd_failure *failure);

/* Copies an array to a device, and gives NULL for NULL. */
typedef void *nd_array_copier(void *context, const void *array, int64_t count, size_t size);
/* The synapses as a device holds them. `values` and `last_event`, which a run changes, are left to the caller. */
nd_synapses nd_copy_synapses(const nd_synapses *synapses, bool with_positions, nd_array_copier *copy, void *context,
                             nd_failure *failure);

#pragma GCC visibility pop

#endif
