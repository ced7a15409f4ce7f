/* A pathway is built as synapses are, by a rule that lists the real synapses as its edges. */
#include "nd_connectivity.h"

typedef struct {
    const nd_synapses *synapses;
    nd_layout layout;
    bool by_target;
    const real *delays;
} Pathway;

static int visit_real_synapses(const nd_rule *rule, const nd_pair_visitor *visitor) {
    const Pathway *of = rule->context;
    ND_EACH_ROW (row, of->synapses)
        ND_EACH_SYNAPSE (k, row) {
            const int32_t target = nd_neuron_of(of->layout, nd_target(of->synapses, k));
            visitor->visit(visitor->context, of->by_target ? target : row.source, target, k);
        }
    return 0;
}

static int take_own_delay(void *context, nd_new_synapses *slots) {
    const real *delays = ((const Pathway *)context)->delays;
    for (int n = 0; n < slots->count; n++) slots->delay[n] = (uint32_t)delays[slots->edge[n]];
    return 0;
}

static int note_sources(nd_synapses *pathway, const nd_synapses *synapses, nd_failure *failure) {
    int32_t *source_of = nd_allocate(failure, synapses->count, sizeof *source_of);
    int32_t *noted = pathway->csr.original_source =
        source_of ? nd_allocate(failure, synapses->count, sizeof *noted) : NULL;
    if (noted) {
        ND_EACH_ROW (row, synapses)
            ND_EACH_SYNAPSE (k, row) source_of[k] = row.source;
        for (int64_t slot = 0; slot < pathway->count; slot++) noted[slot] = source_of[nd_synapse_on(pathway, slot)];
    }
    nd_free(source_of);
    return !noted;
}

int nd_build_pathway(nd_synapses *pathway, const nd_synapses *synapses, const nd_neurons *targets, bool by_target,
                     const real *delays, int64_t common_delay, nd_failure *failure) {
    static const nd_rule_kind listed = {.visit = visit_real_synapses, .reads_edges = true};
    Pathway of = {synapses, targets->layout, by_target, delays};
    const int32_t first = by_target ? targets->first : nd_first_source(synapses);
    const int32_t last = by_target ? targets->last : nd_last_source(synapses);
    const nd_rule rule = {.kind = &listed, .sources = {first, last - first, 1}, .context = &of};
    const nd_synapse_plan plan = {
        .rule = &rule,
        .targets = targets,
        .expected = synapses->csr.row_source && !by_target ? (double)synapses->count : INFINITY,
        .has_own_delays = delays != NULL,
        .common_delay = common_delay,
        .is_pathway = true,
        .initialise = delays ? take_own_delay : NULL,
        .context = &of,
    };
    return nd_build_synapses(pathway, &plan, failure) || (by_target && note_sources(pathway, synapses, failure));
}
