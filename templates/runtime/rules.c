/* Connection rules: which pairs get a synapse.
 *
 * Each target's sources are a function of the seed and that target alone, so a worker draws its own part in
 * time proportional to its synapses. Only `outdegree`, and `total` with `where` or `unique`, choose among
 * targets; there every worker makes all the draws and keeps its own.
 */
#include "nd_runtime.h"

#include "nd_choices.h"

enum {
    SAMPLED_SOURCES = 32,       /* from which an in-degree is estimated */
    PATIENCE = 200,             /* rejections before the allowed candidates are listed */
    TOTAL_PATIENCE = 100000000, /* the same for `total`, whose candidates are too many to list */
};
static const double MOST_SYNAPSES = 0x1p53;

/* ---- One pass over a part's pairs ---- */

typedef struct {
    nd_part *part;
    const nd_projection *rule;
    nd_range sources, targets;
    nd_pair_visitor *visit;
    void *context;
} Pass;

static Pass pass_over(nd_part *part, nd_pair_visitor *visit, void *context) {
    const nd_block_state *state = &part->sim->blocks[part->block];
    return (Pass){part, nd_model.block[part->block].projection, state->sources, state->targets, visit, context};
}

static nd_sequence sequence_for(const nd_part *part, int32_t owner) {
    return (nd_sequence){.key = part->streams[nd_model.block[part->block].sites], .owner = owner};
}

static inline int32_t member(nd_range range, int64_t k) { return (int32_t)(range.first + k * range.stride); }

static inline double evaluate(const Pass *pass, nd_formula *formula, int32_t pre, int32_t post) {
    const int32_t element = nd_element(pass->part->layout, post, 0);
    return formula(pass->part, (nd_place){.pre = pre, .neuron = post, .element = element});
}

static inline bool allowed(const Pass *pass, int32_t pre, int32_t post) {
    return !pass->rule->where || evaluate(pass, pass->rule->where, pre, post) != 0;
}

static inline bool offer(const Pass *pass, int32_t pre, int32_t post, int64_t edge) {
    if (!allowed(pass, pre, post)) return false;
    if (pass->part->first <= post && post < pass->part->last) pass->visit(pass->context, pre, post, edge);
    return true;
}

#define FAIL(pass, ...)                                                                                                \
    (!nd_fail((pass)->part->sim, (pass)->part, ND_WRONG_MODEL, (pass)->rule->rule_line, __VA_ARGS__))

static bool read_count(const Pass *pass, int32_t pre, int32_t post, int64_t *count) {
    const double k = evaluate(pass, pass->rule->amount, pre, post);
    if (!nd_is_whole(k) || k < -0.5 || k > MOST_SYNAPSES)
        return FAIL(pass, "the count of synapses must be a whole number from 0 up, not %.12g\n  hint: use round(...)",
                    k);
    *count = (int64_t)rint(k);
    return true;
}

/* A rule that depends on the pair may exceed 1 near a peak, which means certainty; a constant may not. */
static bool by_probability(const Pass *pass, int32_t post) {
    nd_sequence sequence = sequence_for(pass->part, post);
    const bool varies = pass->rule->amount_uses_pre || pass->rule->amount_uses_post;
    for (int64_t k = 0; k < pass->sources.count; k++) {
        const int32_t pre = member(pass->sources, k);
        if (pass->rule->amount_uses_pre && !allowed(pass, pre, post)) continue;
        const double p = evaluate(pass, pass->rule->amount, pre, post);
        if (!(p >= 0 && (p <= 1 || varies))) return FAIL(pass, "a probability lies between 0 and 1, not at %g", p);
        if (pass->rule->amount_uses_pre) {
            if (nd_unit_interval(nd_next_bits(&sequence)) < p) pass->visit(pass->context, pre, post, 0);
            continue;
        }
        const double scale = nd_gap_scale(p);
        for (double next = -1; p > 0;) {
            next += 1 + nd_next_gap(&sequence, scale);
            if (!(next < (double)pass->sources.count)) break;
            offer(pass, member(pass->sources, (int64_t)next), post, 0);
        }
        break;
    }
    return true;
}

/* Gives `owner` its `wanted` partners: sources if it is a target, else targets. */
static bool choose_partners(const Pass *pass, int32_t owner, bool is_target, int64_t wanted) {
    const nd_range pool = is_target ? pass->sources : pass->targets;
    nd_sequence sequence = sequence_for(pass->part, owner);
#define PAIR(k) is_target ? member(pool, k) : owner, is_target ? owner : member(pool, k)
    int64_t found = 0;
    if (pass->rule->unique) {
        const nd_shuffle shuffle = nd_shuffle_of(&sequence, pool.count);
        for (int64_t n = 0; n < pool.count && found < wanted; n++) {
            const int64_t k = nd_shuffled(&shuffle, n);
            found += offer(pass, PAIR(k), 0);
        }
    } else {
        for (int misses = 0; pool.count && found < wanted && misses < PATIENCE;) {
            const int64_t k = nd_next_below(&sequence, pool.count);
            if (offer(pass, PAIR(k), 0)) found++, misses = 0;
            else misses++;
        }
        int64_t *candidates =
            found < wanted ? nd_allocate(pass->part->sim, pass->part, pool.count, sizeof(int64_t)) : NULL;
        int64_t count = 0;
        for (int64_t k = 0; candidates && k < pool.count; k++)
            if (allowed(pass, PAIR(k))) candidates[count++] = k;
        for (; count && found < wanted; found++) {
            const int64_t k = candidates[nd_next_below(&sequence, count)];
            offer(pass, PAIR(k), 0);
        }
        nd_free(candidates);
    }
#undef PAIR
    return found == wanted ||
           FAIL(pass, "neuron %d needs %lld %s%s, but only %lld can be chosen", owner, (long long)wanted,
                pass->rule->unique ? "different " : "", is_target ? "sources" : "targets", (long long)found);
}

static bool choose_pairs(const Pass *pass) {
    int64_t wanted, found = 0;
    if (!read_count(pass, 0, 0, &wanted)) return false;
    const int64_t pairs = pass->sources.count * pass->targets.count;
    nd_sequence sequence = sequence_for(pass->part, -1);
    const nd_shuffle shuffle = pass->rule->unique ? nd_shuffle_of(&sequence, pairs) : (nd_shuffle){0};
    const double patience = fmin(TOTAL_PATIENCE, 100.0 * (double)pairs);
    for (int64_t n = 0, misses = 0; found < wanted && (pass->rule->unique ? n < pairs : (double)misses < patience);
         n++) {
        const int64_t pair = pass->rule->unique ? nd_shuffled(&shuffle, n) : nd_next_below(&sequence, pairs);
        const int32_t pre = member(pass->sources, pair % pass->sources.count);
        if (offer(pass, pre, member(pass->targets, pair / pass->sources.count), 0)) found++, misses = 0;
        else misses++;
    }
    return found == wanted || FAIL(pass, "%lld synapses are wanted, but only %lld pairs can be chosen",
                                   (long long)wanted, (long long)found);
}

static bool connect_target(const Pass *pass, int64_t k) {
    const int32_t post = member(pass->targets, k);
    int64_t count;
    switch (pass->rule->rule) {
    case ND_ALL:
        for (int64_t source = 0; source < pass->sources.count; source++)
            offer(pass, member(pass->sources, source), post, 0);
        return true;
    case ND_ONE_TO_ONE:
        offer(pass, member(pass->sources, k), post, 0);
        return true;
    case ND_PROBABILITY:
        return by_probability(pass, post);
    case ND_INDEGREE:
        return read_count(pass, 0, post, &count) && choose_partners(pass, post, true, count);
    default:
        return choose_partners(pass, post, true, pass->part->sim->blocks[pass->part->block].indegrees[k]);
    }
}

bool nd_visit_pairs(nd_part *part, nd_pair_visitor *visit, void *context) {
    if (part->sim->unconnected) return true;
    const Pass pass = pass_over(part, visit, context);
    const nd_table *edges = &part->sim->tables[pass.rule->edge_table];
    if (pass.rule->rule == ND_EDGES) {
        for (int64_t edge = 0; edge < edges[0].rows; edge++)
            offer(&pass, (int32_t)edges[0].values[edge], (int32_t)edges[1].values[edge], edge);
    } else if (pass.rule->rule == ND_OUTDEGREE) {
        for (int64_t k = 0, count; k < pass.sources.count; k++) {
            const int32_t pre = member(pass.sources, k);
            if (!read_count(&pass, pre, 0, &count) || !choose_partners(&pass, pre, false, count)) return false;
        }
    } else if (pass.rule->rule == ND_TOTAL && !part->sim->blocks[part->block].indegrees) {
        return choose_pairs(&pass);
    } else {
        const int64_t end = nd_range_below(pass.targets, part->last);
        for (int64_t k = nd_range_below(pass.targets, part->first); k < end; k++)
            if (!connect_target(&pass, k)) return false;
    }
    return true;
}

/* ---- Before the work is split ---- */

static bool draw_indegrees(const Pass *pass) {
    int64_t wanted;
    if (!read_count(pass, 0, 0, &wanted)) return false;
    if (wanted && !(pass->sources.count && pass->targets.count)) return FAIL(pass, "there are no neurons to connect");
    nd_sim *sim = pass->part->sim;
    if (nd_check_memory(sim, (double)wanted * nd_bytes_per_synapse(pass->part->block) / sim->ranks)) return false;
    int64_t *indegrees = nd_allocate(sim, NULL, pass->targets.count, sizeof(int64_t));
    if (!(sim->blocks[pass->part->block].indegrees = indegrees)) return false;
    nd_sequence sequence = sequence_for(pass->part, -1);
    nd_share_out(&sequence, wanted, pass->targets.count, indegrees);
    return true;
}

static int check_edges(nd_sim *sim, const Pass *pass) {
    const int first = pass->rule->edge_table, populations[] = {pass->rule->pre, pass->rule->post};
    for (int side = 0; side < 2; side++) {
        const nd_table *table = &sim->tables[first + side];
        const nd_range range = side ? pass->targets : pass->sources;
        for (int64_t row = 0; row < table->rows; row++) {
            const double index = table->values[row];
            if (!(fabs(index) < 0x1p31 && index == rint(index) && nd_range_has(range, (int64_t)index)))
                return nd_fail_in_table(sim, first + side, row, "%s is %.12g, which is no index of %s[%lld:%d]",
                                        side ? "post" : "pre", index, nd_model.block[populations[side]].name,
                                        (long long)range.first, nd_range_end(range));
        }
    }
    const nd_table *delays = &sim->tables[first + 2];
    for (int64_t row = 0; row < delays->rows; row++)
        if (!(delays->values[row] >= 0))
            return nd_fail_in_table(sim, first + 2, row, "a delay cannot be %g%s", delays->values[row], nd_time_unit());
    return 0;
}

int nd_prepare_rule(nd_sim *sim, int block) {
    const nd_projection *rule = nd_model.block[block].projection;
    nd_block_state *state = &sim->blocks[block];
    const int line = nd_model.block[block].line;
    if (nd_resolve_selection(sim, rule->sources, rule->pre, line, &state->sources) ||
        nd_resolve_selection(sim, rule->targets, rule->post, line, &state->targets))
        return 1;
    nd_part whole = nd_part_of(sim, block, 0, 0);
    const Pass pass = pass_over(&whole, NULL, NULL);
    if (rule->rule == ND_ONE_TO_ONE && state->sources.count != state->targets.count)
        return !FAIL(&pass, "one_to_one needs as many sources as targets, not %lld and %lld",
                     (long long)state->sources.count, (long long)state->targets.count);
    if (sim->unconnected) return 0;
    if (rule->rule == ND_EDGES) return check_edges(sim, &pass);
    return rule->rule == ND_TOTAL && !rule->where && !rule->unique && !draw_indegrees(&pass);
}

static double at_most(double x, double most) { return x >= 0 ? fmin(x, most) : 0; }

/* For `all` and `probability`: the share of the sources that connect, from a sample if it varies. */
static double connected_share(const Pass *pass, int32_t post) {
    const bool sampled = pass->rule->where || pass->rule->amount_uses_pre;
    const int64_t samples = pass->sources.count < SAMPLED_SOURCES ? pass->sources.count : sampled ? SAMPLED_SOURCES : 1;
    nd_sequence sequence = sequence_for(pass->part, ~post);
    double sum = 0;
    for (int64_t k = 0; k < samples; k++) {
        const int32_t pre =
            member(pass->sources,
                   samples == pass->sources.count || !sampled ? k : nd_next_below(&sequence, pass->sources.count));
        if (allowed(pass, pre, post))
            sum += pass->rule->amount ? at_most(evaluate(pass, pass->rule->amount, pre, post), 1) : 1;
    }
    return samples ? sum / (double)samples : 0;
}

void nd_add_expected_synapses(nd_sim *sim, int block, int32_t grain, double *synapses) {
    nd_part whole = nd_part_of(sim, block, 0, 0);
    const Pass pass = pass_over(&whole, NULL, NULL);
    const nd_rule rule = pass.rule->rule;
    if (rule == ND_EDGES) {
        const nd_table *posts = &sim->tables[pass.rule->edge_table + 1];
        for (int64_t edge = 0; edge < posts->rows; edge++) synapses[(int64_t)posts->values[edge] / grain]++;
        return;
    }
    double total = rule == ND_TOTAL ? at_most(evaluate(&pass, pass.rule->amount, 0, 0), MOST_SYNAPSES) : 0;
    for (int64_t k = 0; rule == ND_OUTDEGREE && k < pass.sources.count; k++)
        total += at_most(evaluate(&pass, pass.rule->amount, member(pass.sources, k), 0), MOST_SYNAPSES);
    for (int64_t k = 0; k < pass.targets.count; k++) {
        const int32_t post = member(pass.targets, k);
        double indegree = total / (double)pass.targets.count;
        if (rule == ND_ONE_TO_ONE) indegree = 1;
        if (rule == ND_INDEGREE) indegree = at_most(evaluate(&pass, pass.rule->amount, 0, post), MOST_SYNAPSES);
        if (rule == ND_ALL || rule == ND_PROBABILITY)
            indegree = connected_share(&pass, post) * (double)pass.sources.count;
        synapses[post / grain] += indegree;
    }
}
