/* How the work is shared, for the host to show. */
#include "nd_engine.h"

int nd_threads(const nd_sim *sim) { return sim->threads; }
int nd_ranks(const nd_sim *sim) { return sim->comm.ranks; }
int nd_rank(const nd_sim *sim) { return sim->comm.rank; }
int64_t nd_window(const nd_sim *sim) { return sim->window; }
void nd_time_phases(nd_sim *sim, int enabled) { sim->timing = enabled; }

static nd_share share_of(const nd_worker *worker) {
    nd_share share = worker->share;
    ND_EACH_POPULATION (b) share.neurons += worker->parts[b]->neurons.last - worker->parts[b]->neurons.first;
    ND_EACH_PROJECTION (b) {
        const nd_projection_part *own = nd_projection_part_of(worker, b);
        share.synapses += own->synapses.count;
        share.synapse_bytes += nd_bytes_of_synapses(&own->synapses, nd_needs_of(b));
        share.synapse_bytes += own->bundle.bundle.bytes + own->bundle.bundle.sources * (int64_t)sizeof(nd_piece);
        share.events += own->bundle.delivered;
        ND_EACH_ROUTE (route, b) share.events += own->part.queues[route].delivered;
    }
    return share;
}

ND_RARE void nd_shares(nd_sim *sim, nd_share *shares) {
    const int64_t workers = (int64_t)sim->comm.ranks * sim->threads;
    memset(shares, 0, (size_t)workers * sizeof *shares);
    ND_EACH_WORKER (worker, sim) shares[worker->number] = share_of(worker);
    nd_reduce(&sim->comm, shares, workers * (int64_t)(sizeof *shares / sizeof(int64_t)), ND_MERGE);
}
