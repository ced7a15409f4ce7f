/* Connection rules: which pairs of neurons get a synapse. The fast runtime and plain C both call them.
 *
 * A rule is one file, rule_<name>.c, that defines `const nd_rule_kind nd_rule_<name>`. Generated code names it.
 *
 * The pairs must not depend on which targets a visitor keeps. In most rules a target's sources are a function of the
 * key and that target alone, so a worker draws its own synapses in time proportional to their number. Where a rule
 * chooses among targets, every worker makes all the draws and keeps its own.
 */
#ifndef ND_RULES_H
#define ND_RULES_H

#include "../support/nd_failure.h"
#include "nd_choices.h"

#pragma GCC visibility push(hidden)

typedef struct nd_rule nd_rule;
typedef double nd_pair_formula(void *context, int32_t source, int32_t target);

/* Receives the pairs whose target is one of first .. last - 1. `edge` is the pair's row in a list of edges, or 0. */
typedef struct {
    int32_t first, last;
    void (*visit)(void *context, int32_t source, int32_t target, int64_t edge);
    void *context;
    nd_failure *failure;
    /* Optional. The same as a visit for each of up to ND_SOURCES_AT_ONCE sources, in order. */
    void (*visit_sources)(void *context, const int32_t *sources, int count, int32_t target);
} nd_pair_visitor;

enum { ND_SOURCES_AT_ONCE = 2 * ND_BATCH };

/* Neurons to choose from: those of the range, or as many that are `listed`. */
typedef struct {
    nd_range range;
    const int32_t *listed;
} nd_pool;

static inline int32_t nd_pool_member(nd_pool pool, int64_t k) {
    return pool.listed ? pool.listed[k] : nd_range_member(pool.range, k);
}

typedef struct nd_rule_kind {
    /* Optional. Checks the numbers of sources and targets. */
    int (*check)(const nd_rule *rule, nd_failure *failure);
    /* Optional. Work that is done once, ahead of all visits. It may leave memory from malloc in `prepared`. */
    int (*prepare)(nd_rule *rule, nd_failure *failure);
    int (*visit)(const nd_rule *rule, const nd_pair_visitor *visitor);
    /* Optional. Visits one target's pairs with some of the sources. With it, nd_visit_each_target can serve as `visit`,
     * and the rule can stand before `within`. */
    int (*choose)(const nd_rule *rule, const nd_pair_visitor *visitor, int32_t target, nd_pool sources);
    /* Adds each target's expected in-degree to synapses[target / grain], so `grain` targets share a bin. It steers
     * only the split of the work. */
    void (*add_expected)(const nd_rule *rule, int32_t grain, double *synapses);
    bool reads_edges;
} nd_rule_kind;

typedef struct {
    const double *sources, *targets;
    int64_t count;
} nd_edge_list;

/* What a failure's message points to. */
typedef struct {
    int line, edges_line;
    int edges_variable; /* the one that holds the edges' sources; the next holds their targets */
    const char *source_name, *target_name;
} nd_rule_origin;

struct nd_rule {
    const nd_rule_kind *kind;
    nd_range sources, targets;
    uint64_t key; /* of its random stream */
    bool unique;  /* whether a pair may be chosen only once */

    /* The amount is the rule's number: a probability, or a count of synapses. */
    double constant_amount;
    nd_pair_formula *amount; /* NULL for the constant */
    bool amount_uses_source, amount_uses_target;
    nd_pair_formula *where; /* NULL if every pair is allowed */
    nd_pair_formula *group; /* optional; sources for which it is equal have equal amounts */

    /* With `within`. `reach` gives, by number, each coordinate of the source, each of the target, each axis's period or
     * 0, and last the radius. */
    const nd_rule_kind *inner;
    int axes;
    double (*reach)(void *context, int32_t source, int32_t target, int which);

    /* Optional. Fails if so many synapses cannot fit, before time goes into drawing them. */
    int (*check_room)(void *context, double synapses);
    bool (*is_interrupted)(void *context); /* optional; asked often during a visit */
    void *context;                         /* for all these functions */

    nd_edge_list edges;
    nd_rule_origin origin;
    void *prepared;
};

/* ---- rules.c: in this order ---- */

int nd_check_rule(const nd_rule *rule, nd_failure *failure);
int nd_prepare_rule(nd_rule *rule, nd_failure *failure);
/* Every visit gives the same pairs in the same order. Several threads may visit at once. */
int nd_visit_pairs(const nd_rule *rule, const nd_pair_visitor *visitor);
void nd_free_rule(nd_rule *rule);

static inline int nd_check_interrupt(const nd_rule *rule, nd_failure *failure) {
    if (!rule->is_interrupted || !rule->is_interrupted(rule->context)) return 0;
    return nd_fail(failure, ND_INTERRUPTED, 0, "the build was interrupted");
}

/* ---- For the files of the rules ---- */

#define ND_MOST_SYNAPSES 0x1p53
#define ND_RULE_FAILS(rule, failure, ...) nd_fail(failure, ND_WRONG_MODEL, (rule)->origin.line, __VA_ARGS__)

/* The places k, within `targets`, of those that the visitor keeps. */
#define ND_EACH_KEPT_TARGET(k, rule, visitor)                                                                          \
    for (int64_t k = nd_range_below((rule)->targets, (visitor)->first),                                                \
                 nd_stop = nd_range_below((rule)->targets, (visitor)->last);                                           \
         k < nd_stop; k++)

static inline double nd_amount(const nd_rule *rule, int32_t source, int32_t target) {
    return rule->amount ? rule->amount(rule->context, source, target) : rule->constant_amount;
}

static inline bool nd_is_allowed(const nd_rule *rule, int32_t source, int32_t target) {
    return !rule->where || rule->where(rule->context, source, target) != 0;
}

/* Returns whether the pair is allowed, whoever keeps it. */
static inline bool nd_offer(const nd_rule *rule, const nd_pair_visitor *visitor, int32_t source, int32_t target,
                            int64_t edge) {
    if (!nd_is_allowed(rule, source, target)) return false;
    if (visitor->first <= target && target < visitor->last) visitor->visit(visitor->context, source, target, edge);
    return true;
}

/* The amount, which must be a count. */
int nd_read_count(const nd_rule *rule, int32_t source, int32_t target, int64_t *count, nd_failure *failure);

int nd_visit_each_target(const nd_rule *rule, const nd_pair_visitor *visitor);

typedef enum { ND_CHOOSE_SOURCES, ND_CHOOSE_TARGETS } nd_partners;
/* Gives one neuron `wanted` partners at random. */
int nd_choose_partners(const nd_rule *rule, const nd_pair_visitor *visitor, int32_t neuron, nd_partners partners,
                       nd_pool pool, int64_t wanted);

/* For estimates, which must stay finite even where a visit will fail. */
double nd_bounded_amount(const nd_rule *rule, int32_t source, int32_t target, double most);
void nd_add_evenly(const nd_rule *rule, double total, int32_t grain, double *synapses);
/* For rules that connect each allowed pair with the probability `amount`, or for certain if they have none. */
void nd_add_expected_pairs(const nd_rule *rule, bool has_amount, int32_t grain, double *synapses);

#pragma GCC visibility pop

#endif
