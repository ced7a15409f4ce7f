/* From a projection's table and formulas to its rule, its synapses and their delay queues. */
#include "nd_engine.h"

enum { PRE_COLUMN, POST_COLUMN, DELAY_COLUMN }; /* the variables from `edge_table` on */

nd_synapse_needs nd_needs_of(int b) {
    const nd_projection *projection = nd_model.block[b].projection;
    return (nd_synapse_needs){
        .arrays = nd_model.block[b].arrays,
        .copy = projection->draws,
        .last_event = {projection->catch_up[ND_OF_SYNAPSE], projection->catch_up[ND_OF_SOURCE],
                       projection->catch_up[ND_OF_TARGET]},
        .spans = projection->spans && !nd_has_device(),
        .by_target = projection->by_target || (projection->sums && nd_has_device()),
    };
}

/* ---- The rule ---- */

static inline nd_place place_of_pair(const nd_projection_state *state, int32_t source, int32_t target) {
    return (nd_place){
        .pre = source, .neuron = target, .element = nd_element(state->formulas.neurons.layout, target, 0)};
}

static double amount_of_pair(void *context, int32_t source, int32_t target) {
    nd_projection_state *state = context;
    return state->described->amount(&state->formulas, place_of_pair(state, source, target));
}

static double where_of_pair(void *context, int32_t source, int32_t target) {
    nd_projection_state *state = context;
    return state->described->where(&state->formulas, place_of_pair(state, source, target));
}

static double group_of_source(void *context, int32_t source, int32_t target) {
    nd_projection_state *state = context;
    return state->described->group(&state->formulas, place_of_pair(state, source, target));
}

static double reach_of_pair(void *context, int32_t source, int32_t target, int which) {
    nd_projection_state *state = context;
    nd_place at = place_of_pair(state, source, target);
    at.array = which;
    return state->described->reach(&state->formulas, at);
}

static int check_room_for_synapses(void *context, double synapses) {
    const nd_projection_state *state = context;
    const double bytes = synapses * nd_bytes_per_synapse(nd_needs_of(state->formulas.block));
    return nd_check_rank_memory(state->sim, bytes / state->sim->comm.ranks);
}

/* A reset draws the synapses again, but must leave a whole network. */
static bool is_build_interrupted(void *context) {
    const nd_projection_state *state = context;
    return !state->sim->built && state->sim->interrupt_asked;
}

static nd_edge_list edges_of(const nd_sim *sim, const nd_projection *projection) {
    const nd_table *columns = &sim->tables[projection->edge_table];
    return (nd_edge_list){columns[PRE_COLUMN].values, columns[POST_COLUMN].values, columns[PRE_COLUMN].rows};
}

static int check_given_delays(nd_sim *sim, int variable) {
    const nd_table *delays = &sim->tables[variable];
    for (int64_t row = 0; row < delays->rows; row++)
        if (!(delays->values[row] >= 0))
            return ND_WRONG_DATA(sim, variable, row, "a delay cannot be %g%s", delays->values[row], nd_time_unit());
    return 0;
}

ND_RARE int nd_prepare_projection(nd_sim *sim, int b) {
    const nd_block *block = &nd_model.block[b];
    const nd_projection *projection = block->projection;
    nd_projection_state *state = nd_projection_state_of(sim, b);
    *state = (nd_projection_state){
        .sim = sim, .described = projection, .formulas = nd_part_of(sim, b, 0, 0), .is_stale = true};
    state->delays = nd_allocate(&sim->failure, projection->routes, sizeof *state->delays);
    if (!state->delays) return 1;
    if (projection->ignores_delays && sim->tables[projection->edge_table + DELAY_COLUMN].given)
        return ND_WRONG(sim, block->line,
                        "the edges of %s have delays, but its sums were compiled without\n"
                        "  hint: add the line `delay: 0 ms` to it, and compile again",
                        block->name);
    nd_rule *rule = &state->rule;
    *rule = (nd_rule){
        .kind = projection->rule,
        .key = nd_stream(sim->seed, b, ND_NONE),
        .unique = projection->unique,
        .amount = projection->amount ? amount_of_pair : NULL,
        .amount_uses_source = projection->amount_uses_pre,
        .amount_uses_target = projection->amount_uses_post,
        .where = projection->where ? where_of_pair : NULL,
        .group = projection->group ? group_of_source : NULL,
        .inner = projection->inner_rule,
        .axes = projection->axes,
        .reach = reach_of_pair,
        .check_room = check_room_for_synapses,
        .is_interrupted = is_build_interrupted,
        .context = state,
        .edges = edges_of(sim, projection),
        .origin = {projection->rule_line, block->line, projection->edge_table, nd_model.block[projection->pre].name,
                   nd_model.block[projection->post].name},
    };
    if (nd_resolve_selection(sim, projection->sources, projection->pre, block->line, &rule->sources)) return 1;
    if (nd_resolve_selection(sim, projection->targets, projection->post, block->line, &rule->targets)) return 1;
    if (nd_check_rule(rule, &sim->failure)) return 1;
    if (sim->unconnected) return 0;
    if (nd_prepare_rule(rule, &sim->failure)) return 1;
    return rule->kind->reads_edges ? check_given_delays(sim, projection->edge_table + DELAY_COLUMN) : 0;
}

/* ---- The synapses ---- */

/* Values in the host's order can be placed only once all ranks have counted their synapses. So such a projection is
 * first built without them, as a survey. */
static bool needs_survey(const nd_sim *sim, int b) {
    return !nd_projection_state_of(sim, b)->is_ordered && !sim->unconnected && nd_has_values_in_host_order(sim, b);
}

typedef struct {
    const nd_sim *sim;
    const nd_block *block;
    nd_part *part;
    const nd_table *given_delays;
    bool has_own_delays, is_survey;
    uint32_t common_delay;
} SynapseMaker;

static inline int delay_in_steps(const SynapseMaker *maker, double delay, uint32_t *steps) {
    const int64_t nearest = nd_in_steps(delay, maker->part->dt);
    *steps = (uint32_t)nearest;
    if (nearest >= 0 && nearest <= INT32_MAX) return 0;
    *steps = 0;
    if (maker->is_survey) return 0; /* the host's values may yet mend it */
    return nd_fail(maker->part->failure, ND_WRONG_MODEL, maker->block->line, "a delay of %s is %g%s, which is %s",
                   maker->block->name, delay, nd_time_unit(),
                   delay < 0 ? "negative\n  hint: bound the draw, as in normal(1 ms, 1 ms, low = 0 ms)"
                             : "out of range");
}

/* As nd_in_steps, in a loop that runs on vectors. */
static int delays_in_steps(const SynapseMaker *maker, const double *delays, int count, uint32_t *restrict steps) {
    const double dt = maker->part->dt, most = (INT32_MAX - 1) * dt;
    int64_t any_odd = 0;
    for (int n = 0; n < count; n++) any_odd |= (int64_t) !((delays[n] >= 0) & (delays[n] < most));
    if (!any_odd)
        for (int n = 0; n < count; n++) steps[n] = (uint32_t)(int32_t)(delays[n] / dt + ND_HALF_A_STEP);
    for (int n = 0; any_odd && n < count; n++)
        if (delay_in_steps(maker, delays[n], &steps[n])) return 1;
    return 0;
}

static int choose_sites(const SynapseMaker *maker, nd_new_synapses *batch, int n) {
    const nd_projection *projection = maker->block->projection;
    nd_part *part = maker->part;
    if (projection->site) {
        const double site = projection->site(part, nd_place_of_new(batch, n));
        if (nd_check_compartment(maker->sim, projection->post, site, maker->block->line, part->failure)) return 1;
        batch->element[n] = nd_element(part->neurons.layout, batch->target[n], (int32_t)rint(site));
    }
    if (projection->source_site) {
        const double site = projection->source_site(part, nd_place_of_new(batch, n));
        if (nd_check_compartment(maker->sim, projection->pre, site, maker->block->line, part->failure)) return 1;
        nd_array_of(part, projection->wiring[ND_SOURCE_SITE])[batch->first + n] = (real)rint(site);
    }
    return 0;
}

static int initialise_synapses(void *context, nd_new_synapses *batch) {
    const SynapseMaker *maker = context;
    const nd_projection *projection = maker->block->projection;
    const int count = batch->count, noted = projection->wiring[ND_DELAY_STEPS];
    for (int n = 0; (projection->site || projection->source_site) && n < count; n++)
        if (choose_sites(maker, batch, n)) return 1;
    double delays[ND_NEW_AT_ONCE] = {0};
    if (projection->initialise) projection->initialise(maker->part, batch, delays);
    for (int n = 0; maker->given_delays->given && n < count; n++)
        delays[n] = maker->given_delays->values[batch->edge[n]];
    if (maker->has_own_delays && delays_in_steps(maker, delays, count, batch->delay)) return 1;
    for (int n = 0; noted != ND_NONE && n < count; n++)
        nd_array_of(maker->part, noted)[batch->first + n] =
            (real)(maker->has_own_delays ? batch->delay[n] : maker->common_delay);
    return maker->part->failure->kind != 0;
}

static int build_pathway(const nd_sim *sim, nd_part *part, const nd_route *route, nd_synapses *pathway) {
    const real *delays = nd_model.variable[route->delay].kind == ND_PARAMETER ? NULL : nd_array_of(part, route->delay);
    const double common = nd_model.variable[route->delay].kind == ND_PARAMETER ? sim->parameters[route->delay] : 0;
    if (nd_check_steps(part->block, common, part->failure)) return 1;
    for (int64_t k = 0; delays && k < part->synapses->count; k++)
        if (nd_check_steps(part->block, delays[k], part->failure)) return 1;
    return nd_build_pathway(pathway, part->synapses, &part->neurons, route->by_target, delays, (int64_t)common,
                            part->failure);
}

static int start_queues(const nd_sim *sim, nd_part *part, int thread, bool is_survey) {
    ND_EACH_ROUTE (number, part->block) {
        const nd_route *route = &nd_model.block[part->block].projection->route[number];
        nd_synapses *rows = route->delay == ND_NONE ? part->synapses : &part->pathways[number];
        if (route->delay != ND_NONE && !is_survey && build_pathway(sim, part, route, rows)) return 1;
        nd_free_queue(&part->queues[number]);
        const nd_history *history = &sim->populations[route->population].histories[route->event];
        const int own_list = route->by_target ? nd_first_thread_list(sim->comm.ranks > 1) + thread : ND_NONE;
        if (nd_start_queue(&part->queues[number], history, own_list, rows, part->failure)) return 1;
    }
    return 0;
}

static double expected_onto(const nd_projection_state *state, const nd_neurons *own) {
    const nd_range targets = state->rule.targets;
    const int64_t count = nd_range_below(targets, own->last) - nd_range_below(targets, own->first);
    return count ? state->expected_synapses * (double)count / (double)targets.count : 0;
}

static int connect_part(nd_worker *worker, int b) {
    const nd_sim *sim = worker->sim;
    const nd_block *block = &nd_model.block[b];
    const nd_projection *projection = block->projection;
    nd_projection_part *own = nd_projection_part_of(worker, b);
    const nd_neurons *targets = &own->part.neurons;
    const nd_table *given_delays = &sim->tables[projection->edge_table + DELAY_COLUMN];
    const bool has_own_delays = projection->delay == ND_NONE || given_delays->given;
    SynapseMaker maker = {sim, block, &own->part, given_delays, has_own_delays, needs_survey(sim, b), 0};
    if (!has_own_delays && delay_in_steps(&maker, sim->parameters[projection->delay], &maker.common_delay)) return 1;
    nd_projection_state state =
        *nd_projection_state_of(sim, b); /* a copy, so that a formula's fault is this worker's */
    state.formulas.failure = &worker->failure;
    state.rule.context = &state;
    const int indegree = projection->wiring[ND_INDEGREE];
    const bool notes_more =
        projection->site || projection->source_site || projection->wiring[ND_DELAY_STEPS] != ND_NONE;
    const nd_synapse_plan plan = {
        .rule = &state.rule,
        .is_empty = sim->unconnected,
        .is_survey = maker.is_survey,
        .targets = targets,
        .needs = nd_needs_of(b),
        .expected = nd_has_device() ? INFINITY : expected_onto(&state, targets),
        .has_own_delays = maker.has_own_delays,
        .common_delay = maker.common_delay,
        .indegrees = indegree == ND_NONE ? NULL : nd_whole_array(sim, indegree),
        .initialise = projection->initialise || notes_more || maker.has_own_delays ? initialise_synapses : NULL,
        .context = &maker,
    };
    nd_unbundle(worker, b);
    if (nd_build_synapses(&own->synapses, &plan, &worker->failure)) return 1;
    nd_merge_part(&own->part);
    nd_slice_part(&own->part);
    return start_queues(sim, &own->part, (int)(worker - sim->workers), maker.is_survey);
}

static bool are_bundled(int b, int other) {
    return nd_may_be_bundled(b) && nd_model.block[b].projection->bundle == nd_model.block[other].projection->bundle;
}

/* The projections of a bundle are drawn together, so that those of only one bundle are ever held apart. */
static void connect_parts(nd_worker *worker) {
    ND_EACH_PROJECTION (b) {
        const bool is_bundle = nd_may_be_bundled(b);
        if (!nd_projection_state_of(worker->sim, b)->is_stale ||
            (is_bundle && nd_model.block[b].projection->bundle != b))
            continue;
        for (int member = b; member < (is_bundle ? nd_model.blocks : b + 1); member++)
            if ((member == b || are_bundled(b, member)) && connect_part(worker, member)) {
                worker->failure.order = nd_before_step(0, b, member, 0);
                return;
            }
        if (is_bundle && nd_bundle_projections(worker, b)) return;
    }
}

static nd_delay_span delays_of_route(nd_sim *sim, int b, int route) {
    nd_delay_span span = {ND_MOST_STEPS, 0};
    ND_EACH_WORKER (worker, sim) {
        const nd_synapses *rows = worker->parts[b]->queues[route].synapses;
        if (rows->count && rows->shortest_delay < span.shortest) span.shortest = rows->shortest_delay;
        if (rows->count && rows->longest_delay > span.longest) span.longest = rows->longest_delay;
    }
    nd_reduce(&sim->comm, &span.shortest, 1, ND_MINIMUM);
    nd_reduce(&sim->comm, &span.longest, 1, ND_MAXIMUM);
    return span;
}

static void count_synapses(nd_sim *sim, int b) {
    int64_t count = 0;
    ND_EACH_WORKER (worker, sim) count += worker->parts[b]->synapses->count;
    nd_reduce(&sim->comm, &count, 1, ND_SUM);
    sim->blocks[b].size = count;
    ND_EACH_ROUTE (route, b) nd_projection_state_of(sim, b)->delays[route] = delays_of_route(sim, b, route);
}

static int connect_stale_projections(nd_sim *sim) {
    nd_end_loan(sim);
    ND_EACH_PROJECTION (b)
        for (int other = nd_model.populations; nd_projection_state_of(sim, b)->is_stale && other < nd_model.blocks;
             other++)
            nd_projection_state_of(sim, other)->is_stale |= are_bundled(b, other);
    nd_each_worker(sim, connect_parts);
    if (nd_any_rank_failed(sim)) return 1;
    ND_EACH_PROJECTION (b) {
        nd_projection_state *state = nd_projection_state_of(sim, b);
        if (state->is_stale) count_synapses(sim, b);
        state->is_stale = false;
    }
    return 0;
}

static int check_values_in_host_order(nd_sim *sim, int b) {
    const nd_block *block = &nd_model.block[b];
    for (int v = block->first_array; v < block->first_array + block->arrays; v++)
        if (nd_is_in_host_order(&sim->tables[v]) && sim->tables[v].columns != sim->blocks[b].size)
            return ND_WRONG_DATA(sim, v, -1, "%s has %lld synapses, but %lld values were given for %s", block->name,
                                 (long long)sim->blocks[b].size, (long long)sim->tables[v].columns,
                                 nd_model.variable[v].name);
    return 0;
}

int nd_connect_projections(nd_sim *sim) {
    /* The host may have lent the edges again, at another address. */
    ND_EACH_PROJECTION (b) nd_projection_state_of(sim, b)->rule.edges = edges_of(sim, nd_model.block[b].projection);
    if (connect_stale_projections(sim)) return 1;
    bool has_surveyed = false;
    ND_EACH_PROJECTION (b) {
        if (!needs_survey(sim, b)) continue;
        check_values_in_host_order(sim, b);
        if (nd_any_rank_failed(sim) || nd_order_synapses(sim, b)) return 1;
        has_surveyed = nd_projection_state_of(sim, b)->is_stale = true;
    }
    return has_surveyed && connect_stale_projections(sim);
}
