/* `total(n)`: n pairs are chosen at random.
 *
 * If all pairs are alike, the in-degrees are drawn first, and each target then chooses its own sources. With `where`
 * or `unique` they are not, and the pairs are drawn one by one. */
#include "nd_rules.h"

#include <stdlib.h>

#define ND_MOST_MISSED_PAIRS 1e8 /* in a row, before the rule gives up; the pairs are too many to list */

/* The in-degrees are multinomial. Independent Poisson counts are multinomial given their sum, so those place nearly
 * all synapses in one draw a target, and the rest go one by one. */
static void nd_draw_indegrees(nd_sequence *sequence, int64_t wanted, int64_t targets, int64_t *indegrees) {
    int64_t placed;
    const double mean = fmax(0, (double)wanted - 3 * sqrt((double)wanted)) / (double)targets;
    do {
        const uint64_t key = nd_next_bits(sequence);
        placed = 0;
        for (int32_t k = 0; k < targets; k++) {
            indegrees[k] = (int64_t)nd_poisson(key, nd_counter_for(k, 0, 0, 0), mean);
            placed += indegrees[k];
        }
    } while (placed > wanted);
    for (; placed < wanted; placed++) indegrees[nd_next_below(sequence, targets)]++;
}

static int nd_prepare_total(nd_rule *rule, nd_failure *failure) {
    if (rule->where || rule->unique) return 0;
    int64_t wanted;
    if (nd_read_count(rule, 0, 0, &wanted, failure)) return 1;
    if (wanted && !(rule->sources.count && rule->targets.count))
        return ND_RULE_FAILS(rule, failure, "there are no neurons to connect");
    if (rule->check_room && rule->check_room(rule->context, (double)wanted)) return 1;
    const size_t bytes = ((size_t)rule->targets.count + 1) * sizeof(int64_t);
    rule->prepared = malloc(bytes);
    if (!rule->prepared) return nd_fail_for_memory(failure, (double)bytes);
    nd_sequence sequence = {.key = rule->key, .owner = ND_NONE};
    nd_draw_indegrees(&sequence, wanted, rule->targets.count, rule->prepared);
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
    const int64_t *indegrees = rule->prepared;
    if (!indegrees) return nd_choose_pairs(rule, visitor);
    ND_EACH_KEPT_TARGET (k, rule, visitor)
        if (nd_choose_partners(rule, visitor, nd_range_member(rule->targets, k), ND_CHOOSE_SOURCES,
                               (nd_pool){rule->sources, NULL}, indegrees[k]))
            return 1;
    return 0;
}

static void nd_expect_total(const nd_rule *rule, int32_t grain, double *synapses) {
    nd_add_evenly(rule, nd_bounded_amount(rule, 0, 0, ND_MOST_SYNAPSES), grain, synapses);
}

const nd_rule_kind nd_rule_total = {
    .prepare = nd_prepare_total, .visit = nd_visit_total, .add_expected = nd_expect_total};
