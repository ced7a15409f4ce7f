/* The ways in which synapses are stored otherwise than the host sees them: merged values, slices and bundles. None
 * changes a result, so each worker decides on them alone. A device uses none. */
#include "nd_engine.h"

/* ---- Merged values ---- */

static void list_owners(int b, nd_owner *owners) {
    for (int a = 0; a < nd_model.block[b].arrays; a++) owners[a] = nd_owner_of(nd_model.block[b].first_array + a);
}

/* A pathway has the synapses in an order of its own, so a loop along it cannot skip to the next segment. */
static bool has_pathway_from_source(const nd_projection *projection) {
    for (int r = 0; r < projection->routes; r++)
        if (projection->route[r].delay != ND_NONE && !projection->route[r].by_target) return true;
    return false;
}

void nd_merge_part(nd_part *part) {
    if (nd_has_device()) return;
    nd_owner owners[nd_model.block[part->block].arrays + 1];
    list_owners(part->block, owners);
    if (!nd_has_several_delays(part->synapses) || !has_pathway_from_source(nd_model.block[part->block].projection))
        nd_merge_values(part->synapses, owners, ND_OF_SOURCE);
    nd_merge_values(part->synapses, owners, ND_OF_TARGET);
}

int nd_open_for_host(nd_sim *sim, int variable) {
    const int b = nd_model.variable[variable].block;
    if (nd_owner_of(variable) == ND_OF_SYNAPSE) return 0;
    nd_owner owners[nd_model.block[b].arrays + 1];
    list_owners(b, owners);
    nd_projection_state_of(sim, b)->may_merge = true;
    ND_EACH_WORKER (worker, sim)
        nd_unmerge_values(worker->parts[b]->synapses, owners, nd_owner_of(variable), &sim->failure);
    return nd_any_rank_failed(sim);
}

void nd_merge_again(nd_sim *sim) {
    ND_EACH_PROJECTION (b) {
        if (!nd_projection_state_of(sim, b)->may_merge) continue;
        ND_EACH_WORKER (worker, sim) nd_merge_part(worker->parts[b]);
        nd_projection_state_of(sim, b)->may_merge = false;
    }
}

/* ---- Slices ---- */

void nd_slice_part(nd_part *part) {
    const nd_block *block = &nd_model.block[part->block];
    if (nd_has_device() || !block->projection->slices) return;
    bool is_fixed[block->arrays + 1];
    for (int a = 0; a < block->arrays; a++)
        is_fixed[a] = !(nd_model.variable[block->first_array + a].flags & ND_CHANGES);
    nd_make_slices(part->synapses, &part->neurons, is_fixed);
}

void nd_slice_again(nd_sim *sim) {
    ND_EACH_PROJECTION (b)
        ND_EACH_WORKER (worker, sim) nd_update_slices(worker->parts[b]->synapses);
}

/* ---- Bundles ---- */

bool nd_may_be_bundled(int b) { return nd_model.block[b].projection->bundle != ND_NONE && !nd_has_device(); }

static nd_bundle_member as_member(const nd_worker *worker, int b) {
    nd_projection_part *own = nd_projection_part_of(worker, b);
    return (nd_bundle_member){&own->synapses, &own->part.neurons, own->part.post, own->part.constants, own->first_page};
}

static const nd_bundle *bundle_with(const nd_worker *worker, int b) {
    return &nd_projection_part_of(worker, nd_projection_part_of(worker, b)->bundled_with)->bundle.bundle;
}

void nd_unbundle(nd_worker *worker, int b) {
    nd_projection_part *own = nd_projection_part_of(worker, b);
    nd_free_bundle(&own->bundle.bundle);
    own->part.bundle = NULL;
}

/* Values that the host gave in its own order are placed by positions, which must last. */
static bool can_join(const nd_worker *worker, int b, int first) {
    const nd_part *part = worker->parts[b];
    return nd_model.block[b].projection->bundle == first && part->synapses->count &&
           nd_pages_of(&part->neurons) <= ND_MOST_PAGES && !nd_has_values_in_host_order(worker->sim, b);
}

/* Takes as many projections from `leader` on as have room on the pages of one bundle. Returns the next block. */
static int bundle_from(nd_worker *worker, int leader, int first) {
    nd_bundle_member members[ND_MOST_PAGES];
    int count = 0, pages = 0, post_arrays = INT32_MAX, b = leader;
    for (; b < nd_model.blocks; b++) {
        if (!can_join(worker, b, first)) continue;
        nd_projection_part *own = nd_projection_part_of(worker, b);
        const int arrays = nd_model.block[nd_model.block[b].projection->post].arrays;
        if (pages + nd_pages_of(&own->part.neurons) > ND_MOST_PAGES) break;
        own->bundled_with = leader;
        own->first_page = pages;
        members[count++] = as_member(worker, b);
        pages += nd_pages_of(&own->part.neurons);
        if (arrays < post_arrays) post_arrays = arrays;
    }
    nd_projection_part *own = nd_projection_part_of(worker, leader);
    own->bundle.history = own->part.queues->history;
    own->bundle.failure = &worker->failure;
    if (nd_make_bundle(&own->bundle.bundle, members, count, post_arrays)) own->part.bundle = &own->bundle;
    return b;
}

int nd_bundle_projections(nd_worker *worker, int first) {
    ND_EACH_PROJECTION (b)
        if (can_join(worker, b, first) && nd_check_block(worker, b, 0)) return 1;
    for (int b = first; b < nd_model.blocks;) b = can_join(worker, b, first) ? bundle_from(worker, b, first) : b + 1;
    return 0;
}

void nd_point_bundles_to_targets(nd_worker *worker) {
    ND_EACH_PROJECTION (b) {
        const nd_bundle_member member = as_member(worker, b);
        if (member.synapses->is_bundled) nd_list_pages(bundle_with(worker, b), &member);
    }
}

/* One projection at a time has a copy, so that reading them all does not double the memory. */
void nd_end_loan(nd_sim *sim) {
    if (sim->lent == ND_NONE) return;
    ND_EACH_WORKER (worker, sim)
        if (worker->parts[sim->lent]->synapses->is_bundled) nd_drop_rows(worker->parts[sim->lent]->synapses);
    nd_projection_state_of(sim, sim->lent)->is_ordered = false;
    sim->lent = ND_NONE;
}

int nd_lend_to_host(nd_sim *sim, int b) {
    if (!nd_may_be_bundled(b) || nd_has_values_in_host_order(sim, b)) return 0;
    nd_end_loan(sim);
    sim->lent = b;
    ND_EACH_WORKER (worker, sim) {
        const nd_bundle_member member = as_member(worker, b);
        if (member.synapses->is_bundled) nd_lend_synapses(bundle_with(worker, b), &member, &sim->failure);
    }
    return nd_any_rank_failed(sim);
}

void nd_take_from_host(nd_sim *sim, int variable) {
    const int b = nd_model.variable[variable].block;
    ND_EACH_WORKER (worker, sim) {
        const nd_bundle_member member = as_member(worker, b);
        if (member.synapses->is_bundled)
            nd_take_back_values(bundle_with(worker, b), &member, variable - nd_model.block[b].first_array);
    }
}
