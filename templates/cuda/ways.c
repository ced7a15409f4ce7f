/* What carries events to their synapses on a device: the logs, the teams' ways, and the room for letters. */
#include "nd_mirrors.h"

enum {
    LONGEST_PIECE = 256, /* of a row, for one warp */
    EVENTS_FOR_A_LOOK = 8,
};

static bool has_way(const nd_team *team) { return team->extent == ND_ARRIVALS || team->extent == ND_INCOMING; }

/* The events that a team with a way waits for. */
static nd_route awaited_by(const nd_team *team) {
    const nd_projection *projection = nd_model.block[team->block].projection;
    if (team->extent == ND_ARRIVALS) return projection->route[team->number];
    return (nd_route){.population = projection->post, .event = team->number};
}

static int64_t power_of_two_from(int64_t least) {
    int64_t power = 1;
    while (power < least) power *= 2;
    return power;
}

/* ---- Logs ---- */

static bool is_awaited(int b, int event) {
    EACH_TEAM (team)
        if (has_way(team) && awaited_by(team).population == b && awaited_by(team).event == event) return true;
    return false;
}

static nd_event_log log_of(nd_sim *sim, int b, int event) {
    const int64_t longest = nd_longest_delay(sim, b, event), slots = power_of_two_from(longest + 2);
    unsigned long long *ends = nd_allocate(&sim->failure, slots, sizeof *ends);
    nd_list past = {0};
    for (int64_t stamp = sim->step < longest ? 1 : sim->step - longest + 1; ends && stamp <= sim->step; stamp++) {
        ND_EACH_PAST_EVENT (neuron, sim->populations[b].histories[event], stamp)
            if (!nd_reserve(&sim->failure, &past, past.count + 1, sizeof(nd_logged_event)))
                ((nd_logged_event *)past.items)[past.count++] = (nd_logged_event){*neuron, (uint32_t)stamp};
        ends[stamp & (slots - 1)] = (unsigned long long)past.count;
    }
    /* Rounding up may double it. */
    const double most = (double)(longest + 1) * (double)sim->blocks[b].size;
    const int64_t room = nd_room_for_events(sim, most, 2 * sizeof(nd_logged_event));
    const int64_t capacity = power_of_two_from(room > past.count ? room : past.count);
    const unsigned long long count = (unsigned long long)past.count;
    const nd_event_log log = {nd_room_on_device(sim, capacity, sizeof *log.events),
                              ND_COPY(&count, 1),
                              ND_COPY(ends, slots),
                              (uint64_t)capacity,
                              slots,
                              longest};
    if (log.events) nd_cuda_send(&sim->mirrors->device, log.events, past.items, count * sizeof *log.events);
    nd_release(&past);
    nd_free(ends);
    return log;
}

void nd_fill_logs(nd_sim *sim, int b, nd_event_log *logs) {
    ND_EACH_EVENT (event, b) logs[event] = is_awaited(b, event) ? log_of(sim, b, event) : (nd_event_log){0};
}

/* ---- Ways ---- */

/* Of the stretches of synapses that one event reaches at once. */
typedef struct {
    int64_t count, longest;
} Stretches;

static void add_stretch(Stretches *stretches, int64_t length) {
    stretches->count += length > 0;
    if (length > stretches->longest) stretches->longest = length;
}

static Stretches segments_of(const nd_synapses *rows) {
    Stretches stretches = {0};
    ND_EACH_ROW (row, rows) {
        if (!nd_has_several_delays(rows)) add_stretch(&stretches, row.last - row.first);
        else
            for (nd_segment_walk walk = nd_walk_segments(rows, row.number); nd_next_segment(&walk);)
                add_stretch(&stretches, walk.row.last - walk.row.first);
    }
    return stretches;
}

static Stretches columns_of(const nd_part *part) {
    Stretches stretches = {0};
    for (int32_t neuron = 0; neuron < part->neurons.last; neuron++)
        add_stretch(&stretches, nd_first_slot(part->synapses, neuron + 1) - nd_first_slot(part->synapses, neuron));
    return stretches;
}

/* Each piece costs every event a look, so a few very long rows among short ones are not cut as finely. */
static void cut_into_pieces(nd_way *way, Stretches stretches) {
    const int64_t wanted = nd_pieces_of(stretches.longest, LONGEST_PIECE);
    const int64_t most = stretches.count ? 1 + way->rows.count / stretches.count / EVENTS_FOR_A_LOOK : 1;
    way->pieces = wanted < 1 ? 1 : wanted < most ? wanted : most;
    way->piece_length = nd_pieces_of(stretches.longest, way->pieces);
}

static nd_way way_of(nd_sim *sim, const nd_team *team, nd_event_log *const *logs) {
    const nd_part *host = sim->workers->parts[team->block];
    const nd_route awaited = awaited_by(team);
    nd_way way = {.rows = sim->mirrors->blocks[team->block].more.stored,
                  .log = logs[awaited.population][awaited.event]};
    if (team->extent == ND_INCOMING) {
        cut_into_pieces(&way, columns_of(host));
        return way;
    }
    const nd_synapses *rows = host->queues[team->number].synapses;
    if (rows != host->synapses) way.rows = nd_copy_synapses(rows, false, nd_copy_to_device, sim, &sim->failure);
    if (rows->count) {
        way.shortest_delay = rows->shortest_delay;
        way.longest_delay = rows->longest_delay;
    }
    cut_into_pieces(&way, segments_of(rows));
    return way;
}

static const nd_team *first_alike(const nd_team *wanted) {
    const nd_team *team = nd_device_model.team;
    while (team->extent != wanted->extent || team->block != wanted->block || team->number != wanted->number) team++;
    return team;
}

/* A letter's key and the number of the next share 64 bits. */
static void open_post_office(nd_sim *sim, nd_way *ways) {
    uint64_t keys = 0;
    double most = 0;
    for (const nd_sender *sender = nd_device_model.sender; sender < nd_device_model.sender + nd_device_model.senders;
         sender++) {
        const nd_team sending = {.extent = ND_ARRIVALS, .block = sender->block, .number = sender->route};
        nd_way *way = &ways[first_alike(&sending) - nd_device_model.team];
        const int64_t sources = nd_last_source(&way->rows) - nd_first_source(&way->rows);
        way->first_key = keys;
        keys += (uint64_t)(way->longest_delay - way->shortest_delay + 1) * (uint64_t)(sources * way->pieces);
        most += (double)way->rows.count * sender->letters;
    }
    nd_post_office *post = &sim->mirrors->device.launch.post;
    post->number_bits = keys >> 32 ? __builtin_clzll(keys) : 32;
    post->capacity = (uint64_t)nd_room_for_events(sim, fmin(most, ldexp(1, post->number_bits) - 1), sizeof(nd_letter));
    post->letters = nd_room_on_device(sim, (int64_t)post->capacity + 1, sizeof(nd_letter));
}

void nd_fill_ways(nd_sim *sim, nd_event_log *const *logs, nd_way *ways) {
    const nd_team *teams = nd_device_model.team;
    EACH_TEAM (team)
        if (has_way(team) && first_alike(team) == team) ways[team - teams] = way_of(sim, team, logs);
    open_post_office(sim, ways);
    EACH_TEAM (team)
        if (has_way(team)) ways[team - teams] = ways[first_alike(team) - teams];
    sim->mirrors->device.launch.ways = ND_COPY(ways, nd_device_model.teams);
}
