/* How many thread blocks each team gets, and the table from which a thread block learns its work. */
#include "nd_mirrors.h"

enum { ITEMS_FOR_A_THREAD = 8 }; /* of a loop over synapses, so that sharing `self` costs little beside them */

/* The host does not know how many events a step will have. These give each thread a few at the rates of cortex, and a
 * team loops until it has served all. */
enum { SYNAPSES_FOR_A_BLOCK = 1 << 19, NEURONS_FOR_A_BLOCK = 1 << 13, LOOKS_FOR_A_BLOCK = 1 << 18 };
enum { MOST_BLOCKS_FOR_LOOKS = 1024 }; /* which fill any device */

/* An event is looked at in each step between the shortest delay and the longest, once for each piece. */
static int64_t blocks_for_events(const nd_way *way, int64_t neurons) {
    const double looks = (double)neurons * (double)way->pieces * (double)(way->longest_delay - way->shortest_delay);
    return nd_pieces_of(way->pieces, ND_THREADS / ND_WARP) + way->rows.count / SYNAPSES_FOR_A_BLOCK +
           neurons / NEURONS_FOR_A_BLOCK + (int64_t)fmin(looks / LOOKS_FOR_A_BLOCK, MOST_BLOCKS_FOR_LOOKS);
}

static int64_t size_of(const nd_sim *sim, const nd_team *team, const nd_way *way) {
    const nd_part *part = sim->workers->parts[team->block];
    const nd_pass_state *passes = sim->workers->passes;
    const int n = team->number;
    switch (team->extent) {
    case ND_ONE_THREAD: break;
    case ND_ELEMENTS: return nd_pieces_of(part->neurons.end, ND_THREADS);
    case ND_CELLS: return nd_pieces_of(part->neurons.last, ND_THREADS);
    case ND_TREES: return nd_pieces_of(part->neurons.last, part->neurons.layout.group);
    case ND_SYNAPSES: return nd_pieces_of(part->synapses->count, ITEMS_FOR_A_THREAD * ND_THREADS);
    case ND_ARRIVALS: return blocks_for_events(way, nd_last_source(&way->rows) - nd_first_source(&way->rows));
    case ND_INCOMING: return blocks_for_events(way, part->neurons.last);
    case ND_CHUNKS: return nd_pieces_of(sim->reductions[n].chunks ? sim->reductions[n].chunks : 1, ND_THREADS);
    case ND_COLUMNS: return nd_pieces_of(nd_recorded_columns(sim, n), ITEMS_FOR_A_THREAD * ND_THREADS);
    case ND_FRAME: return nd_pieces_of(passes[n].rows * passes[n].columns, ND_THREADS);
    case ND_GRID: return nd_pieces_of(passes[n].shape.width, ND_THREADS) * passes[n].shape.height;
    }
    return 1;
}

static nd_grid grid_of(nd_sim *sim, int stage, const nd_way *ways) {
    nd_list members = {0};
    EACH_TEAM (team) {
        if (team->stage != stage) continue;
        const int place = (int)(team - nd_device_model.team);
        const int number = team->extent == ND_ARRIVALS || team->extent == ND_INCOMING ? place : team->number;
        const uint32_t size = (uint32_t)size_of(sim, team, &ways[place]);
        if (nd_reserve(&sim->failure, &members, members.count + size, sizeof(nd_member))) break;
        for (uint32_t rank = 0; rank < size; rank++)
            ((nd_member *)members.items)[members.count++] = (nd_member){team->chain, team->block, number, rank, size};
    }
    const nd_grid grid = {ND_COPY((nd_member *)members.items, members.count), members.count};
    nd_release(&members);
    return grid;
}

void nd_fill_grids(nd_sim *sim, const nd_way *ways) {
    for (int stage = 0; stage < nd_device_model.stages; stage++)
        sim->mirrors->device.grids[stage] = grid_of(sim, stage, ways);
}
