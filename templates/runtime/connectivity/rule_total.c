/* `total(n)`: n pairs are chosen at random.
 *
 * If all pairs are alike, the in-degrees are drawn first, and each target then chooses its own sources. With `where`
 * or `unique` they are not, and the pairs are drawn one by one. */
#include "nd_rules.h"

#include <stdlib.h>

#define ND_MOST_MISSED_PAIRS 1e8 /* in a row, before the rule gives up; the pairs are too many to list */

/* The in-degrees are multinomial. Independent Poisson counts are multinomial given their sum, so those place nearly
 * all synapses in one draw a target, and the rest go one by one. Only what repeats these draws is kept. */
typedef struct {
    uint64_t key;
    double mean;
    int64_t rest;
    nd_sequence sequence; /* from which the rest are placed */
} nd_indegree_draws;

static int64_t nd_poisson_indegree(const nd_indegree_draws *draws, int64_t k) {
    return (int64_t)nd_poisson(draws->key, nd_counter_for((int32_t)k, 0, 0, 0), draws->mean);
}

static nd_indegree_draws nd_draw_indegrees(uint64_t key, int64_t wanted, int64_t targets) {
    nd_indegree_draws draws = {.mean = fmax(0, (double)wanted - 3 * sqrt((double)wanted)) / (double)targets,
                               .sequence = {.key = key, .owner = ND_NONE}};
    do {
        draws.key = nd_next_bits(&draws.sequence);
        draws.rest = wanted;
        for (int64_t k = 0; k < targets; k++) draws.rest -= nd_poisson_indegree(&draws, k);
    } while (draws.rest < 0);
    return draws;
}

static int nd_prepare_total(nd_rule *rule, nd_failure *failure) {
    if (rule->where || rule->unique) return 0;
    int64_t wanted;
    if (nd_read_count(rule, 0, 0, &wanted, failure)) return 1;
    if (wanted && !(rule->sources.count && rule->targets.count))
        return ND_RULE_FAILS(rule, failure, "there are no neurons to connect");
    if (rule->check_room && rule->check_room(rule->context, (double)wanted)) return 1;
    nd_indegree_draws *draws = rule->prepared = malloc(sizeof *draws);
    if (!draws) return nd_fail_for_memory(failure, sizeof *draws);
    *draws = nd_draw_indegrees(rule->key, wanted, rule->targets.count);
    return 0;
}

static int nd_choose_pairs(const nd_rule *rule, const nd_pair_visitor *visitor) {
    int64_t wanted, found = 0, misses = 0;
    if (nd_read_count(rule, 0, 0, &wanted, visitor->failure)) return 1;
    const int64_t pairs = rule->sources.count * rule->targets.count;
    const double most_misses = fmin(ND_MOST_MISSED_PAIRS, 100.0 * (double)pairs);
    nd_sequence sequence = {.key = rule->key, .owner = ND_NONE};
    const nd_shuffle shuffle = rule->unique ? nd_shuffle_of(&sequence, pairs) : (nd_shuffle){0};
    for (int64_t n = 0; found < wanted && (rule->unique ? n < pairs : (double)misses < most_misses); n++) {
        if (n % 65536 == 0 && nd_check_interrupt(rule, visitor->failure)) return 1;
        const int64_t pair = rule->unique ? nd_shuffled(&shuffle, n) : nd_next_below(&sequence, pairs);
        const int32_t source = nd_range_member(rule->sources, pair % rule->sources.count);
        const int32_t target = nd_range_member(rule->targets, pair / rule->sources.count);
        if (nd_offer(rule, visitor, source, target, 0)) {
            found++;
            misses = 0;
        } else {
            misses++;
        }
    }
    if (found == wanted) return 0;
    return ND_RULE_FAILS(rule, visitor->failure, "%lld synapses are wanted, but only %lld pairs can be chosen",
                         (long long)wanted, (long long)found);
}

static int nd_visit_total(const nd_rule *rule, const nd_pair_visitor *visitor) {
    if (!rule->prepared) return nd_choose_pairs(rule, visitor);
    nd_indegree_draws draws = *(const nd_indegree_draws *)rule->prepared;
    const int64_t first = nd_range_below(rule->targets, visitor->first);
    const int64_t kept = nd_range_below(rule->targets, visitor->last) - first;
    int64_t *more = calloc((size_t)kept + 1, sizeof *more);
    if (!more) return nd_fail_for_memory(visitor->failure, (double)kept * sizeof *more);
    for (; draws.rest; draws.rest--) {
        const int64_t k = nd_next_below(&draws.sequence, rule->targets.count) - first;
        if (k >= 0 && k < kept) more[k]++;
    }
    int failed = 0;
    for (int64_t k = 0; k < kept && !failed; k++)
        failed = nd_choose_partners(rule, visitor, nd_range_member(rule->targets, first + k), ND_CHOOSE_SOURCES,
                                    (nd_pool){rule->sources, NULL}, nd_poisson_indegree(&draws, first + k) + more[k]);
    free(more);
    return failed;
}

static void nd_expect_total(const nd_rule *rule, int32_t grain, double *synapses) {
    nd_add_evenly(rule, nd_bounded_amount(rule, 0, 0, ND_MOST_SYNAPSES), grain, synapses);
}

const nd_rule_kind nd_rule_total = {
    .prepare = nd_prepare_total, .visit = nd_visit_total, .add_expected = nd_expect_total};
