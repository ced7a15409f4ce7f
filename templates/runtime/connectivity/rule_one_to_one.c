/* `one_to_one`: the k-th source connects to the k-th target. */
#include "nd_rules.h"

static int nd_check_one_to_one(const nd_rule *rule, nd_failure *failure) {
    if (rule->sources.count == rule->targets.count) return 0;
    return ND_RULE_FAILS(rule, failure, "one_to_one needs as many sources as targets, not %lld and %lld",
                         (long long)rule->sources.count, (long long)rule->targets.count);
}

static int nd_visit_one_to_one(const nd_rule *rule, const nd_pair_visitor *visitor) {
    ND_EACH_KEPT_TARGET (k, rule, visitor)
        nd_offer(rule, visitor, nd_range_member(rule->sources, k), nd_range_member(rule->targets, k), 0);
    return 0;
}

static void nd_expect_one_to_one(const nd_rule *rule, int32_t grain, double *synapses) {
    nd_add_evenly(rule, (double)rule->targets.count, grain, synapses);
}

const nd_rule_kind nd_rule_one_to_one = {
    .check = nd_check_one_to_one, .visit = nd_visit_one_to_one, .add_expected = nd_expect_one_to_one};
