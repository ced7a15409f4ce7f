/* What the connection rules have in common. */
#include "nd_rules.h"

#include <stdlib.h>

enum {
    SAMPLED_SOURCES = 32, /* from which an in-degree is estimated */
    MOST_MISSES = 200,    /* in a row, before the allowed partners are listed */
};

int nd_check_rule(const nd_rule *rule, nd_failure *failure) {
    return rule->kind->check ? rule->kind->check(rule, failure) : 0;
}
int nd_prepare_rule(nd_rule *rule, nd_failure *failure) {
    return rule->kind->prepare ? rule->kind->prepare(rule, failure) : 0;
}
int nd_visit_pairs(const nd_rule *rule, const nd_pair_visitor *visitor) { return rule->kind->visit(rule, visitor); }

void nd_free_rule(nd_rule *rule) {
    free(rule->prepared);
    rule->prepared = NULL;
}

__attribute__((noinline)) void nd_refill(nd_sequence *sequence, int64_t first) {
    const nd_counter start = nd_counter_for(sequence->owner, 0, 0, first);
    nd_counters counters;
    for (int n = 0; n < ND_BATCH; n++) {
        counters.word[0][n] = start.word[0];
        counters.word[1][n] = 0;
        counters.word[2][n] = (uint64_t)start.word[2] + (uint64_t)n;
        counters.word[3][n] = start.word[3];
    }
    nd_philox_batch(sequence->key, &counters, sequence->halves);
}

int nd_read_count(const nd_rule *rule, int32_t source, int32_t target, int64_t *count, nd_failure *failure) {
    const double amount = nd_amount(rule, source, target);
    const bool is_count = nd_is_whole(amount) && amount >= -0.5 && amount <= ND_MOST_SYNAPSES;
    *count = is_count ? (int64_t)rint(amount) : 0;
    if (is_count) return 0;
    return ND_RULE_FAILS(rule, failure,
                         "the count of synapses must be a whole number from 0 up, not %.12g\n  hint: use round(...)",
                         amount);
}

int nd_visit_each_target(const nd_rule *rule, const nd_pair_visitor *visitor) {
    ND_EACH_KEPT_TARGET (k, rule, visitor)
        if (nd_check_interrupt(rule, visitor->failure) ||
            rule->kind->choose(rule, visitor, nd_range_member(rule->targets, k), (nd_pool){rule->sources, NULL}))
            return 1;
    return 0;
}

/* ---- Choosing partners ---- */

typedef struct {
    const nd_rule *rule;
    const nd_pair_visitor *visitor;
    int32_t neuron;
    bool chooses_sources;
    nd_pool pool;
} nd_chooser;

ND_INLINE bool nd_offer_partner(nd_chooser c, int64_t k) {
    const int32_t partner = nd_pool_member(c.pool, k);
    return nd_offer(c.rule, c.visitor, c.chooses_sources ? partner : c.neuron, c.chooses_sources ? c.neuron : partner,
                    0);
}

static bool nd_is_partner(nd_chooser c, int64_t k) {
    const int32_t partner = nd_pool_member(c.pool, k);
    return nd_is_allowed(c.rule, c.chooses_sources ? partner : c.neuron, c.chooses_sources ? c.neuron : partner);
}

/* Each of these three returns how many it found. */
static int64_t nd_choose_different(nd_chooser c, nd_sequence *sequence, int64_t wanted) {
    const nd_shuffle shuffle = nd_shuffle_of(sequence, c.pool.range.count);
    int64_t found = 0;
    for (int64_t n = 0; n < c.pool.range.count && found < wanted; n++)
        if (nd_offer_partner(c, nd_shuffled(&shuffle, n))) found++;
    return found;
}

static int64_t nd_choose_by_rejection(nd_chooser c, nd_sequence *sequence, int64_t wanted) {
    if (!c.pool.range.count) return 0;
    for (int64_t found = 0; found < wanted; found++) {
        int misses = 0;
        while (!nd_offer_partner(c, nd_next_below(sequence, c.pool.range.count)))
            if (++misses == MOST_MISSES) return found;
    }
    return wanted;
}

/* The same draws where none can be rejected, a whole refill of them at a time. */
static int64_t nd_choose_any_sources(nd_chooser c, nd_sequence *sequence, int64_t wanted) {
    for (int64_t found = 0; found < wanted; found += ND_SOURCES_AT_ONCE) {
        int32_t sources[ND_SOURCES_AT_ONCE];
        nd_refill(sequence, found / 2);
        for (int n = 0; n < ND_BATCH; n++) {
            sources[2 * n] = nd_range_member(c.pool.range, nd_below(sequence->halves[0][n], c.pool.range.count));
            sources[2 * n + 1] = nd_range_member(c.pool.range, nd_below(sequence->halves[1][n], c.pool.range.count));
        }
        const int count = wanted - found < ND_SOURCES_AT_ONCE ? (int)(wanted - found) : ND_SOURCES_AT_ONCE;
        c.visitor->visit_sources(c.visitor->context, sources, count, c.neuron);
    }
    return wanted;
}

static int64_t nd_choose_from_list(nd_chooser c, nd_sequence *sequence, int64_t wanted) {
    const size_t bytes = ((size_t)c.pool.range.count + 1) * sizeof(int64_t);
    int64_t *allowed = malloc(bytes), count = 0;
    if (!allowed) {
        nd_fail_for_memory(c.visitor->failure, (double)bytes);
        return 0;
    }
    for (int64_t k = 0; k < c.pool.range.count; k++)
        if (nd_is_partner(c, k)) allowed[count++] = k;
    for (int64_t n = 0; count && n < wanted; n++) nd_offer_partner(c, allowed[nd_next_below(sequence, count)]);
    free(allowed);
    return count ? wanted : 0;
}

int nd_choose_partners(const nd_rule *rule, const nd_pair_visitor *visitor, int32_t neuron, nd_partners partners,
                       nd_pool pool, int64_t wanted) {
    if (nd_check_interrupt(rule, visitor->failure)) return 1;
    const bool sources = partners == ND_CHOOSE_SOURCES;
    const nd_chooser chooser = {rule, visitor, neuron, sources, pool};
    nd_sequence sequence = {.key = rule->key, .owner = neuron};
    int64_t found;
    if (rule->unique) {
        found = nd_choose_different(chooser, &sequence, wanted);
    } else if (sources && visitor->visit_sources && !rule->where && pool.range.count && !pool.listed) {
        found = nd_choose_any_sources(chooser, &sequence, wanted);
    } else {
        found = nd_choose_by_rejection(chooser, &sequence, wanted);
        if (found < wanted) found += nd_choose_from_list(chooser, &sequence, wanted - found);
    }
    if (found == wanted) return 0;
    return ND_RULE_FAILS(rule, visitor->failure, "neuron %d needs %lld %s%s, but only %lld can be chosen", neuron,
                         (long long)wanted, rule->unique ? "different " : "", sources ? "sources" : "targets",
                         (long long)found);
}

/* ---- Estimates ---- */

double nd_bounded_amount(const nd_rule *rule, int32_t source, int32_t target, double most) {
    const double amount = nd_amount(rule, source, target);
    return amount >= 0 ? fmin(amount, most) : 0;
}

void nd_add_evenly(const nd_rule *rule, double total, int32_t grain, double *synapses) {
    for (int64_t k = 0; k < rule->targets.count; k++)
        synapses[nd_range_member(rule->targets, k) / grain] += total / (double)rule->targets.count;
}

/* The fraction of the sources that connect to a target: from a sample, if it varies among many. */
static double nd_connected_fraction(const nd_rule *rule, bool has_amount, int32_t target) {
    const int64_t sources = rule->sources.count;
    const bool varies = rule->where || rule->amount_uses_source, at_random = varies && sources > SAMPLED_SOURCES;
    const int64_t samples = sources < SAMPLED_SOURCES ? sources : varies ? SAMPLED_SOURCES : 1;
    nd_sequence sequence = {.key = rule->key, .owner = ~target};
    double sum = 0;
    for (int64_t k = 0; k < samples; k++) {
        const int32_t source = nd_range_member(rule->sources, at_random ? nd_next_below(&sequence, sources) : k);
        if (nd_is_allowed(rule, source, target)) sum += has_amount ? nd_bounded_amount(rule, source, target, 1) : 1;
    }
    return samples ? sum / (double)samples : 0;
}

void nd_add_expected_pairs(const nd_rule *rule, bool has_amount, int32_t grain, double *synapses) {
    for (int64_t k = 0; k < rule->targets.count; k++) {
        const int32_t target = nd_range_member(rule->targets, k);
        synapses[target / grain] += nd_connected_fraction(rule, has_amount, target) * (double)rule->sources.count;
    }
}
