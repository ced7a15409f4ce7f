/* `indegree(k)`: each target chooses k sources. */
#include "nd_rules.h"

static int nd_visit_indegree(const nd_rule *rule, const nd_pair_visitor *visitor) {
    ND_EACH_KEPT_TARGET (k, rule, visitor) {
        const int32_t target = nd_range_member(rule->targets, k);
        int64_t wanted;
        if (nd_read_count(rule, 0, target, &wanted, visitor->failure)) return 1;
        if (nd_choose_partners(rule, visitor, target, ND_CHOOSE_SOURCES, wanted)) return 1;
    }
    return 0;
}

static void nd_expect_indegree(const nd_rule *rule, int32_t grain, double *synapses) {
    for (int64_t k = 0; k < rule->targets.count; k++) {
        const int32_t target = nd_range_member(rule->targets, k);
        synapses[target / grain] += nd_bounded_amount(rule, 0, target, ND_MOST_SYNAPSES);
    }
}

const nd_rule_kind nd_rule_indegree = {.visit = nd_visit_indegree, .add_expected = nd_expect_indegree};
