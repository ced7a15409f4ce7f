/* Copies a network to the device. */
#include "nd_mirrors.h"

static const double BATCH_BYTES = 32e6; /* of samples and inputs */

static int count_tasks(nd_action action, int b) {
    int count = 0;
    for (int k = 0; k < nd_model.tasks; k++)
        count += nd_model.schedule[k].action == action && nd_model.schedule[k].block == b;
    return count;
}

/* ---- Recorders ---- */

static void list_columns(nd_sim *sim, const nd_neurons *neurons, nd_view view, nd_device_recorder *own) {
    int32_t *first = nd_allocate(&sim->failure, neurons->end, sizeof *first);
    int32_t *next = nd_allocate(&sim->failure, own->columns, sizeof *next);
    for (int32_t element = 0; first && element < neurons->end; element++) first[element] = ND_NONE;
    for (int32_t column = 0; first && next && column < own->columns; column++) {
        const int32_t element =
            nd_place_in_view(neurons->layout, view, column / view.sites, column % view.sites, 0).element;
        next[column] = first[element];
        first[element] = column;
    }
    own->first_column = ND_COPY(first, neurons->end);
    own->next_column = ND_COPY(next, own->columns);
    nd_free(first);
    nd_free(next);
}

static nd_device_recorder recorder_of(nd_sim *sim, int r) {
    const int b = nd_model.recorder[r].block;
    const nd_recording *recording = &sim->recordings[r];
    const int64_t steps = sim->mirrors->longest_batch;
    nd_device_recorder own = {.interval = recording->interval, .columns = nd_recorded_columns(sim, r)};
    if (!nd_is_trace(r)) {
        own.site = recording->view.site ? (int32_t)rint(*recording->view.site) : 0;
        own.at_events = nd_room_on_device(sim, steps * sim->blocks[b].size, sizeof *own.at_events);
        own.taken = nd_room_on_device(sim, 1, sizeof *own.taken);
        return own;
    }
    const nd_list *chosen = &sim->workers->recorded[r];
    if (nd_is_population(b)) list_columns(sim, &sim->workers->parts[b]->neurons, recording->view, &own);
    else own.chosen = ND_COPY((nd_chosen_synapse *)chosen->items, chosen->count);
    own.samples = nd_room_on_device(sim, nd_pieces_of(steps, own.interval) * own.columns, sizeof(double));
    return own;
}

/* NULL if none of the block's values is recorded. */
static nd_device_recorder *recorders_of(nd_sim *sim, int b) {
    nd_device_recorder own[nd_model.recorders + 1];
    int count = 0;
    for (int r = 0; r < nd_model.recorders; r++)
        if (nd_model.recorder[r].block == b && nd_model.recorder[r].variable != ND_NONE)
            own[count++] = sim->mirrors->recorders[r] = recorder_of(sim, r);
    return count ? ND_COPY(own, count) : NULL;
}

/* ---- Populations and projections ---- */

/* The links of a tree go outward from the pivot. A level ends before a link that hangs on one of its own. Only the
 * pivot has two joints, and as both change its equation, they get a level each. */
static void fill_levels(nd_sim *sim, const nd_link *tree, int32_t compartments, nd_device_part *more) {
    int32_t *starts = nd_allocate(&sim->failure, compartments + 1, sizeof *starts);
    int32_t *place = nd_allocate(&sim->failure, compartments, sizeof *place); /* of each compartment's link */
    more->widest_level = 1;
    for (int32_t k = 1, start = 0; starts && place && k < compartments; k++) {
        place[tree[k].own] = k;
        const bool is_second_joint = tree[k].inner == tree[k - 1].inner && nd_starts_joint(&tree[k]);
        if (place[tree[k].inner] >= start || is_second_joint) start = starts[more->level_count++] = k;
        if (k + 1 - start > more->widest_level) more->widest_level = k + 1 - start;
    }
    if (starts) starts[more->level_count] = compartments;
    more->levels = ND_COPY(starts, more->level_count + 1);
    nd_free(starts);
    nd_free(place);
}

static void fill_population(nd_sim *sim, int b, nd_event_log *logs) {
    const nd_part *host = sim->workers->parts[b];
    const nd_neurons neurons = host->neurons;
    const int events = nd_event_count(b);
    nd_part *part = &sim->mirrors->blocks[b].part;
    nd_device_part *more = &sim->mirrors->blocks[b].more;
    part->tree = ND_COPY(host->tree, neurons.layout.compartments);
    if (host->tree) fill_levels(sim, host->tree, neurons.layout.compartments, more);
    part->refractory_until = nd_mirror(sim, b, host->refractory_until, neurons.end, sizeof(int64_t), true);
    part->events = ND_COPY(host->events, events); /* for their compartments */
    more->marks = nd_zeros_on_device(sim, (int64_t)events * neurons.last, sizeof *more->marks);
    more->words = 2 * nd_pieces_of(neurons.last, 64); /* the host reads them in pairs */
    more->bitmaps = sim->mirrors->longest_batch;
    more->votes = nd_zeros_on_device(sim, events * more->bitmaps * more->words, sizeof *more->votes);
    if (count_tasks(ND_EMIT, b)) more->given = nd_room_on_device(sim, more->bitmaps * more->words, sizeof *more->given);
    nd_fill_logs(sim, b, logs);
    more->logs = ND_COPY(logs, events);
    more->mailboxes =
        nd_zeros_on_device(sim, nd_pieces_of(nd_device_model.mailboxes[b], 2) * neurons.end, sizeof *more->mailboxes);
    more->kept = nd_room_on_device(sim, (int64_t)count_tasks(ND_SAVE_HELD, b) * neurons.last, sizeof(real));
}

static bool is_recorded(int b) {
    for (int r = 0; r < nd_model.recorders; r++)
        if (nd_model.recorder[r].block == b) return true;
    return false;
}

static void fill_projection(nd_sim *sim, int b) {
    const nd_synapses *synapses = sim->workers->parts[b]->synapses;
    const nd_device_block *post = &sim->mirrors->blocks[nd_model.block[b].projection->post];
    nd_device_block *own = &sim->mirrors->blocks[b];
    own->part.tree = post->part.tree;
    own->part.refractory_until = post->part.refractory_until;
    own->part.events = post->part.events;
    own->more = post->more;
    own->more.stored = nd_copy_synapses(synapses, is_recorded(b), nd_copy_to_device, sim, &sim->failure);
    for (int owner = 0; owner < ND_OWNERS; owner++)
        own->more.stored.last_event[owner] =
            nd_mirror(sim, b, synapses->last_event[owner], synapses->count, sizeof(int64_t), true);
    own->part.synapses = ND_COPY(&own->more.stored, 1);
}

/* Where a block's own arrays are listed, among the descriptions of all blocks. */
static real **arrays_in(char *descriptions, int b) {
    return (real **)(descriptions + (size_t)b * nd_device_model.block_bytes + sizeof(nd_device_block));
}

static void fill_block(nd_sim *sim, int b, char *descriptions, nd_event_log *logs) {
    nd_mirrors *m = sim->mirrors;
    const nd_block *block = &nd_model.block[b];
    const nd_part *host = sim->workers->parts[b];
    nd_device_block *own = &m->blocks[b];
    *own = (nd_device_block){.part = {.constants = nd_room_on_device(sim, 1, block->constants_size),
                                      .streams = ND_COPY(host->streams, block->streams),
                                      .tables = m->tables,
                                      .delay_lines = m->delay_lines,
                                      .totals = m->totals,
                                      .dt = host->dt,
                                      .time_scale = host->time_scale,
                                      .time_divisor = host->time_divisor,
                                      .neurons = host->neurons,
                                      .pre_layout = host->pre_layout,
                                      .block = b}};
    if (block->population) fill_population(sim, b, logs);
    else fill_projection(sim, b);
    own->more.first_array = block->first_array;
    own->more.recorders = recorders_of(sim, b);
    memcpy(descriptions + (size_t)b * nd_device_model.block_bytes, own, sizeof *own);

    real **arrays = arrays_in(descriptions, b);
    const int most = nd_device_model.most_arrays;
    for (int k = 0; k < block->arrays; k++) {
        const bool changes = nd_model.variable[block->first_array + k].flags & ND_CHANGES;
        const int64_t count = block->population ? host->neurons.end : host->synapses->count;
        arrays[k] = nd_mirror(sim, b, host->own[k], count, sizeof(real), changes);
    }
    if (block->population) return;
    memcpy(arrays + most, arrays_in(descriptions, block->projection->pre), (size_t)most * sizeof *arrays);
    memcpy(arrays + 2 * most, arrays_in(descriptions, block->projection->post), (size_t)most * sizeof *arrays);
}

/* With the ways and teams that work on them. */
static void fill_blocks(nd_sim *sim) {
    char *descriptions = nd_allocate(&sim->failure, nd_model.blocks, nd_device_model.block_bytes);
    nd_way *ways = nd_allocate(&sim->failure, nd_device_model.teams, sizeof *ways);
    nd_event_log *logs[nd_model.blocks];
    for (int b = 0; b < nd_model.blocks; b++) {
        logs[b] = nd_is_population(b) ? nd_allocate(&sim->failure, nd_event_count(b), sizeof(nd_event_log)) : NULL;
        if (!sim->failure.kind) fill_block(sim, b, descriptions, logs[b]);
    }
    if (!sim->failure.kind) {
        sim->mirrors->device.launch.blocks =
            nd_copy_to_device(sim, descriptions, nd_model.blocks, nd_device_model.block_bytes);
        nd_fill_ways(sim, logs, ways);
        nd_fill_grids(sim, ways);
    }
    for (int b = 0; b < nd_model.blocks; b++) nd_free(logs[b]);
    nd_free(ways);
    nd_free(descriptions);
}

/* ---- The rest ---- */

static nd_pass_state pass_of(nd_sim *sim, int number) {
    const int b = nd_model.pass[number].block;
    nd_pass_state state = sim->workers->passes[number];
    const int64_t depth = state.shape.depth;
    state.frames = nd_mirror(sim, b, state.frames, depth * state.frame_size, sizeof(real), depth > 1);
    state.weights = nd_mirror(sim, b, state.weights, state.weight_count, sizeof(real), false);
    state.source = nd_mirror_of(sim, state.source);
    state.result = nd_mirror_of(sim, state.result);
    state.tap_offsets = NULL;
    state.sums = NULL;
    return state;
}

/* A variable's constant table or delay line, if it has one. */
static void fill_variable(nd_sim *sim, int v) {
    nd_mirrors *m = sim->mirrors;
    const nd_variable *described = &nd_model.variable[v];
    if (described->flags & ND_CONSTANT_TABLE) {
        nd_table table = sim->tables[v];
        table.values = ND_COPY(table.values, table.rows * table.columns);
        if (m->tables) nd_cuda_send(&m->device, &m->tables[v], &table, sizeof table);
    } else if (described->flags & ND_REMEMBERED) {
        nd_delay_line line = sim->delay_lines[v];
        line.values = nd_mirror(sim, described->block, line.values, line.slots * line.elements, sizeof(real), true);
        if (m->delay_lines) nd_cuda_send(&m->device, &m->delay_lines[v], &line, sizeof line);
    }
}

static nd_device_reduction reduction_of(nd_sim *sim, int number) {
    const nd_reduction *described = &nd_model.reduction[number];
    nd_device_reduction own = {
        .state = sim->reductions[number],
        .array = described->source - nd_model.block[nd_model.variable[described->source].block].first_array,
        .result = described->result,
        .is_mean = described->is_mean,
    };
    own.groups = own.state.chunks ? nd_pieces_of(own.state.chunks, ND_CHUNKS_IN_GROUP) : 1;
    own.state.sums = nd_room_on_device(sim, own.state.chunks, sizeof(double));
    own.group_sums = nd_room_on_device(sim, own.groups, sizeof(double));
    own.finished = nd_zeros_on_device(sim, 1 + own.groups, sizeof(int));
    return own;
}

static void fill_all(nd_sim *sim) {
    nd_mirrors *m = sim->mirrors;
    nd_launch *launch = &m->device.launch;
    launch->progress = nd_room_on_device(sim, 1, sizeof *launch->progress);
    launch->findings = nd_room_on_device(sim, nd_model.blocks, sizeof *launch->findings);
    m->tables = nd_room_on_device(sim, nd_model.variables, sizeof *m->tables);
    m->delay_lines = nd_room_on_device(sim, nd_model.taps ? nd_model.variables : 0, sizeof *m->delay_lines);
    m->totals = nd_room_on_device(sim, nd_model.variables, sizeof *m->totals);
    for (int v = 0; v < nd_model.variables; v++) fill_variable(sim, v);
    fill_blocks(sim);
    nd_device_reduction reductions[nd_model.reductions + 1];
    for (int number = 0; number < nd_model.reductions; number++) reductions[number] = reduction_of(sim, number);
    launch->reductions = ND_COPY(reductions, nd_model.reductions);
    nd_pass_state passes[nd_model.passes + 1];
    for (int number = 0; number < nd_model.passes; number++) passes[number] = pass_of(sim, number);
    launch->passes = ND_COPY(passes, nd_model.passes);
}

static int64_t longest_batch(const nd_sim *sim) {
    double values = 1;
    for (int r = 0; r < nd_model.recorders; r++)
        if (nd_is_trace(r)) values += (double)nd_recorded_columns(sim, r) / (double)sim->recordings[r].interval;
        else if (nd_model.recorder[r].sampled != ND_NONE)
            values += 3 * (double)sim->blocks[nd_model.recorder[r].block].size;
    for (int v = 0; v < nd_model.variables; v++)
        if (nd_model.variable[v].flags & ND_SERIES && nd_model.variable[v].block != ND_NONE)
            values += (double)sim->blocks[nd_model.variable[v].block].size;
    const double most = fmin((double)sim->window, (1 << (64 - ND_PLACE_BITS)) - 1);
    return (int64_t)fmax(1, fmin(most, BATCH_BYTES / sizeof(double) / values));
}

/* Events may take up to half of what the network leaves free. */
static int check_room(nd_sim *sim) {
    nd_mirrors *m = sim->mirrors;
    m->measuring = true;
    fill_all(sim);
    m->measuring = false;
    const double available = nd_cuda_free_bytes(&m->device);
    if (nd_device_failed(sim)) return 1;
    m->share_for_events = fmin(1, (available - m->bytes) / 2 / fmax(1, m->bytes_for_events));
    if (m->bytes <= available) return sim->failure.kind != 0;
    return nd_fail(&sim->failure, ND_NO_MEMORY, 0,
                   "the network needs about %.3g GB on the GPU, but %.3g GB is free\n"
                   "  hint: make it smaller, use single precision, or choose the target openmp",
                   m->bytes / 1e9, available / 1e9);
}

int nd_fill_device(nd_sim *sim) {
    if (sim->mirrors) return nd_device_failed(sim);
    nd_mirrors *m = nd_allocate(&sim->failure, 1, sizeof *m);
    if (!m) return 1;
    sim->mirrors = m;
    m->device.grids = nd_allocate(&sim->failure, nd_device_model.stages, sizeof *m->device.grids);
    m->blocks = nd_allocate(&sim->failure, nd_model.blocks, sizeof *m->blocks);
    m->recorders = nd_allocate(&sim->failure, nd_model.recorders, sizeof *m->recorders);
    m->freshness = nd_allocate(&sim->failure, nd_model.blocks, sizeof *m->freshness);
    m->series = nd_allocate(&sim->failure, nd_model.variables, sizeof *m->series);
    m->longest_batch = longest_batch(sim);
    m->batch = 1;
    if (!sim->failure.kind && !check_room(sim)) fill_all(sim);
    if (!sim->failure.kind && !nd_device_failed(sim)) return 0;
    nd_empty_device(sim);
    return 1;
}
