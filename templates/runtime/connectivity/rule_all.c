/* `all`: every source connects to every target. */
#include "nd_rules.h"

static int nd_visit_all(const nd_rule *rule, const nd_pair_visitor *visitor) {
    ND_EACH_KEPT_TARGET (k, rule, visitor) {
        const int32_t target = nd_range_member(rule->targets, k);
        for (int64_t n = 0; n < rule->sources.count; n++)
            nd_offer(rule, visitor, nd_range_member(rule->sources, n), target, 0);
    }
    return 0;
}

static void nd_expect_all(const nd_rule *rule, int32_t grain, double *synapses) {
    nd_add_expected_pairs(rule, false, grain, synapses);
}

const nd_rule_kind nd_rule_all = {.visit = nd_visit_all, .add_expected = nd_expect_all};
