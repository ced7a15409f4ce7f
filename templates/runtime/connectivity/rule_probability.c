/* `probability(p)`: each pair connects with probability p. */
#include "nd_rules.h"

/* A formula of the pair may exceed 1 near a peak, which means certainty. A constant may not. */
static inline int nd_check_probability(const nd_rule *rule, double p, nd_failure *failure) {
    if (p >= 0 && (p <= 1 || rule->amount_uses_source || rule->amount_uses_target)) return 0;
    return ND_RULE_FAILS(rule, failure, "a probability lies between 0 and 1, not at %g", p);
}

static int nd_try_each_source(const nd_rule *rule, const nd_pair_visitor *visitor, int32_t target) {
    nd_sequence sequence = {.key = rule->key, .owner = target};
    for (int64_t k = 0; k < rule->sources.count; k++) {
        const int32_t source = nd_range_member(rule->sources, k);
        if (!nd_is_allowed(rule, source, target)) continue;
        const double p = nd_amount(rule, source, target);
        if (nd_check_probability(rule, p, visitor->failure)) return 1;
        if (nd_unit_interval(nd_next_bits(&sequence)) < p) visitor->visit(visitor->context, source, target, 0);
    }
    return 0;
}

/* If all sources have the same p, the gaps between the chosen ones are geometric: floor(log u / log(1 - p)). So it
 * takes one draw for each synapse, not for each pair. */
static int nd_skip_between_sources(const nd_rule *rule, const nd_pair_visitor *visitor, int32_t target) {
    const double p = nd_amount(rule, nd_range_member(rule->sources, 0), target);
    if (nd_check_probability(rule, p, visitor->failure)) return 1;
    if (p == 0) return 0;
    nd_sequence sequence = {.key = rule->key, .owner = target};
    const double scale = p < 1 ? 1 / log1p(-p) : 0;
    for (double k = -1;;) {
        k += 1 + floor(log(nd_unit_interval(nd_next_bits(&sequence))) * scale);
        if (!(k < (double)rule->sources.count)) return 0;
        nd_offer(rule, visitor, nd_range_member(rule->sources, (int64_t)k), target, 0);
    }
}

static int nd_visit_probability(const nd_rule *rule, const nd_pair_visitor *visitor) {
    if (!rule->sources.count) return 0;
    ND_EACH_KEPT_TARGET (k, rule, visitor) {
        const int32_t target = nd_range_member(rule->targets, k);
        const int failed = rule->amount_uses_source ? nd_try_each_source(rule, visitor, target)
                                                    : nd_skip_between_sources(rule, visitor, target);
        if (failed) return 1;
    }
    return 0;
}

static void nd_expect_probability(const nd_rule *rule, int32_t grain, double *synapses) {
    nd_add_expected_pairs(rule, true, grain, synapses);
}

const nd_rule_kind nd_rule_probability = {.visit = nd_visit_probability, .add_expected = nd_expect_probability};
