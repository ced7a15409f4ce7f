/* `edges(...)`: the pairs are listed. */
#include "nd_rules.h"

static int nd_check_indices(const nd_rule *rule, bool of_targets, nd_failure *failure) {
    const nd_rule_origin *origin = &rule->origin;
    const double *indices = of_targets ? rule->edges.targets : rule->edges.sources;
    const nd_range range = of_targets ? rule->targets : rule->sources;
    for (int64_t edge = 0; edge < rule->edges.count; edge++) {
        const double index = indices[edge];
        if (fabs(index) < 0x1p31 && index == rint(index) && nd_range_has(range, (int64_t)index)) continue;
        return nd_fail_in_data(failure, origin->edges_line, origin->edges_variable + (of_targets ? 1 : 0), edge,
                               "%s is %.12g, which is no index of %s[%lld:%d]", of_targets ? "post" : "pre", index,
                               of_targets ? origin->target_name : origin->source_name, (long long)range.first,
                               nd_range_end(range));
    }
    return 0;
}

static int nd_prepare_edges(nd_rule *rule, nd_failure *failure) {
    return nd_check_indices(rule, false, failure) || nd_check_indices(rule, true, failure);
}

static int nd_visit_edges(const nd_rule *rule, const nd_pair_visitor *visitor) {
    for (int64_t edge = 0; edge < rule->edges.count; edge++)
        nd_offer(rule, visitor, (int32_t)rule->edges.sources[edge], (int32_t)rule->edges.targets[edge], edge);
    return 0;
}

static void nd_expect_edges(const nd_rule *rule, int32_t grain, double *synapses) {
    for (int64_t edge = 0; edge < rule->edges.count; edge++) synapses[(int64_t)rule->edges.targets[edge] / grain]++;
}

const nd_rule_kind nd_rule_edges = {
    .prepare = nd_prepare_edges, .visit = nd_visit_edges, .add_expected = nd_expect_edges, .reads_edges = true};
