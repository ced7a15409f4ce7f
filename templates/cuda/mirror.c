/* Copies a network to the device, and its values back when the host needs them. */
#include "nd_mirrors.h"

static const double BATCH_BYTES = 32e6; /* of samples and inputs */

/* Values that the host can change after the build. */
typedef struct {
    void *host, *device;
    size_t bytes;
    int block;
    bool runs_change_it;
} Mirror;

bool nd_has_device(void) { return true; }

static int pass_on(nd_sim *sim, const nd_failure *failure) {
    return failure->kind ? nd_fail(&sim->failure, failure->kind, 0, "%s", failure->message) : 0;
}

int nd_device_failed(nd_sim *sim) { return pass_on(sim, &sim->mirrors->device.failure); }

int nd_find_device(nd_sim *sim) {
    nd_device device = {0};
    nd_cuda_start(&device);
    return pass_on(sim, &device.failure);
}

/* ---- Filling ---- */

static void *room_for(nd_sim *sim, int64_t count, size_t size) {
    nd_mirrors *m = sim->mirrors;
    m->bytes += (double)count * (double)size;
    if (m->measuring) return NULL;
    if (nd_reserve(&sim->failure, &m->allocations, m->allocations.count + 1, sizeof(void *))) return NULL;
    void *memory = nd_cuda_allocate(&m->device, (size_t)count * size);
    ((void **)m->allocations.items)[m->allocations.count++] = memory;
    return memory;
}

static void *copy_of(void *simulation, const void *host, int64_t count, size_t size) {
    nd_sim *sim = simulation;
    void *copy = host ? room_for(sim, count, size) : NULL;
    if (copy) nd_cuda_send(&sim->mirrors->device, copy, host, (size_t)count * size);
    return copy;
}
#define COPY(host, count) copy_of(sim, host, count, sizeof *(host))

static void *mirror_of(nd_sim *sim, int block, void *host, int64_t count, size_t size, bool runs_change_it) {
    nd_list *list = &sim->mirrors->arrays;
    void *copy = copy_of(sim, host, count, size);
    if (copy && !nd_reserve(&sim->failure, list, list->count + 1, sizeof(Mirror)))
        ((Mirror *)list->items)[list->count++] = (Mirror){host, copy, (size_t)count * size, block, runs_change_it};
    return copy;
}

static void *device_address(const nd_sim *sim, const void *host) {
    const Mirror *mirrors = (Mirror *)sim->mirrors->arrays.items;
    for (int64_t k = 0; k < sim->mirrors->arrays.count; k++)
        if (mirrors[k].host == host) return mirrors[k].device;
    return NULL;
}

static real **mirror_arrays(nd_sim *sim, const nd_part *part, int64_t count) {
    const nd_block *block = &nd_model.block[part->block];
    real *arrays[block->arrays + 1];
    for (int k = 0; k < block->arrays; k++) {
        const bool changes = nd_model.variable[block->first_array + k].flags & ND_CHANGES;
        arrays[k] = mirror_of(sim, part->block, part->own[k], count, sizeof(real), changes);
    }
    return copy_of(sim, arrays, block->arrays, sizeof *arrays);
}

/* A block's place on the device, or NULL while its memory is only being measured. */
static nd_device_part *placed(const nd_sim *sim, int b) {
    nd_device_part *parts = sim->mirrors->device.parts;
    return parts ? &parts[b] : NULL;
}

/* With the events that may still be on their way. */
static nd_bitmap_ring bitmaps_of(nd_sim *sim, int b, int event) {
    const nd_history history = sim->populations[b].histories[event];
    nd_bitmap_ring ring = {NULL, history.slots, (sim->blocks[b].size + 63) / 64};
    uint64_t *bits = ring.bits = nd_allocate(&sim->failure, ring.slots * ring.words, sizeof *bits);
    for (int64_t age = 0; bits && age < nd_longest_delay(sim, b, event) && age < sim->step; age++)
        ND_EACH_PAST_EVENT (neuron, history, sim->step - age) nd_set_bit(nd_bitmap_at(ring, sim->step - age), *neuron);
    ring.bits = COPY(bits, ring.slots * ring.words);
    nd_free(bits);
    return ring;
}

static void fill_population(nd_sim *sim, const nd_part *host, nd_device_block *block) {
    const int b = host->block;
    const nd_neurons *neurons = &host->neurons;
    nd_part *part = &block->copy.part;
    part->own = mirror_arrays(sim, host, neurons->end);
    part->post = part->own;
    part->tree = COPY(host->tree, neurons->layout.compartments);
    part->refractory_until = mirror_of(sim, b, host->refractory_until, neurons->end, sizeof(int64_t), true);
    ND_EACH_EVENT (event, b) {
        nd_events *events = &block->events[event];
        *events = host->events[event];
        events->history = bitmaps_of(sim, b, event);
        events->scratch = NULL;
        events->fired = room_for(sim, neurons->last, sizeof(int32_t));
    }
    part->events = COPY(block->events, nd_event_count(b));
    int64_t held_states = 0;
    for (int k = 0; k < nd_model.tasks; k++)
        if (nd_model.schedule[k].action == ND_SAVE_HELD && nd_model.schedule[k].block == b) held_states++;
    block->kept = room_for(sim, held_states * neurons->last, sizeof(real));
}

static bool is_recorded(int b) {
    for (int r = 0; r < nd_model.recorders; r++)
        if (nd_model.recorder[r].block == b) return true;
    return false;
}

static void fill_projection(nd_sim *sim, const nd_part *host, nd_device_part *whole) {
    const int b = host->block;
    const nd_projection *projection = nd_model.block[b].projection;
    const nd_device_part *pre = &sim->mirrors->device.blocks[projection->pre].copy;
    const nd_part *post = &sim->mirrors->device.blocks[projection->post].copy.part;
    const nd_synapses *synapses = host->synapses;
    nd_part *part = &whole->part;
    part->own = mirror_arrays(sim, host, synapses->count);
    part->pre = pre->part.own;
    part->post = post->own;
    part->tree = post->tree;
    part->refractory_until = post->refractory_until;
    part->events = post->events;
    part->synapses = placed(sim, b) ? &placed(sim, b)->synapses : NULL;
    whole->synapses = nd_copy_synapses(synapses, is_recorded(b), copy_of, sim, &sim->failure);
    whole->synapses.values = part->own;
    for (int owner = 0; owner < ND_OWNERS; owner++)
        whole->synapses.last_event[owner] =
            mirror_of(sim, b, synapses->last_event[owner], synapses->count, sizeof(int64_t), true);
    nd_synapses rows[projection->routes + 1];
    int64_t most_arrivals = 0;
    ND_EACH_ROUTE (route, b) {
        const nd_synapses *own = host->queues[route].synapses;
        rows[route] = own == synapses ? whole->synapses : nd_copy_synapses(own, false, copy_of, sim, &sim->failure);
        if (nd_most_segments(own) > most_arrivals) most_arrivals = nd_most_segments(own);
    }
    whole->rows = COPY(rows, projection->routes);
    whole->arrivals = room_for(sim, most_arrivals, sizeof(nd_arrival));
    whole->arrival_count = room_for(sim, 1, sizeof(int64_t));
}

static void fill_block(nd_sim *sim, int b) {
    nd_mirrors *m = sim->mirrors;
    const nd_part *host = sim->workers->parts[b];
    nd_device_part *whole = &m->device.blocks[b].copy;
    *whole = (nd_device_part){.part = *host, .alarm = m->alarm};
    whole->part.constants = room_for(sim, 1, nd_model.block[b].constants_size);
    whole->part.streams = COPY(host->streams, nd_model.block[b].streams);
    whole->part.tables = m->tables;
    whole->part.delay_lines = m->delay_lines;
    whole->part.totals = m->totals;
    whole->part.pathways = NULL;
    whole->part.held = NULL;
    whole->part.queues = NULL;
    whole->part.failure = NULL;
    if (nd_is_population(b)) fill_population(sim, host, &m->device.blocks[b]);
    else fill_projection(sim, host, whole);
    if (placed(sim, b)) nd_cuda_send(&m->device, placed(sim, b), whole, sizeof *whole);
}

static void fill_pass(nd_sim *sim, int number) {
    const int b = nd_model.pass[number].block;
    nd_pass_state state = sim->workers->passes[number];
    const int64_t depth = state.shape.depth;
    state.frames = mirror_of(sim, b, state.frames, depth * state.frame_size, sizeof(real), depth > 1);
    state.weights = mirror_of(sim, b, state.weights, state.weight_count, sizeof(real), false);
    state.source = device_address(sim, state.source);
    state.result = device_address(sim, state.result);
    state.tap_offsets = NULL;
    state.sums = NULL;
    sim->mirrors->device.passes[number] = state;
}

static void fill_recorder(nd_sim *sim, int r) {
    const nd_recorder *recorder = &nd_model.recorder[r];
    const nd_recording *recording = &sim->recordings[r];
    nd_device_recorder *own = &sim->mirrors->device.recorders[r];
    *own = (nd_device_recorder){.block = recorder->block,
                                .event = recorder->event,
                                .array = (nd_is_trace(r) ? recorder->variable : recorder->sampled) -
                                         nd_model.block[recorder->block].first_array,
                                .view = recording->view,
                                .interval = recording->interval,
                                .columns = nd_recorded_columns(sim, r)};
    own->view.site = COPY(recording->view.site, recording->view.sites);
    own->view.listed = COPY(recording->view.listed, recording->view.neurons.count);
    if (!nd_is_trace(r)) {
        own->at_events =
            room_for(sim, sim->mirrors->longest_batch * sim->blocks[recorder->block].size, sizeof *own->at_events);
        own->taken = room_for(sim, 1, sizeof *own->taken);
        return;
    }
    const nd_list *chosen = &sim->workers->recorded[r];
    own->chosen = COPY((nd_chosen_synapse *)chosen->items, chosen->count);
    const int64_t samples = (sim->mirrors->longest_batch + own->interval - 1) / own->interval;
    own->samples = room_for(sim, samples * own->columns, sizeof(double));
}

/* A variable's constant table or delay line, if it has one. */
static void fill_variable(nd_sim *sim, int v) {
    nd_mirrors *m = sim->mirrors;
    const nd_variable *described = &nd_model.variable[v];
    if (described->flags & ND_CONSTANT_TABLE) {
        nd_table table = sim->tables[v];
        table.values = COPY(table.values, table.rows * table.columns);
        if (m->tables) nd_cuda_send(&m->device, &m->tables[v], &table, sizeof table);
    } else if (described->flags & ND_REMEMBERED) {
        nd_delay_line line = sim->delay_lines[v];
        line.values = mirror_of(sim, described->block, line.values, line.slots * line.elements, sizeof(real), true);
        if (m->delay_lines) nd_cuda_send(&m->device, &m->delay_lines[v], &line, sizeof line);
    }
}

static void fill_reduction(nd_sim *sim, int number) {
    const nd_reduction *described = &nd_model.reduction[number];
    const int block = nd_model.variable[described->source].block,
              array = described->source - nd_model.block[block].first_array;
    nd_device_reduction *own = &sim->mirrors->device.reductions[number];
    *own = (nd_device_reduction){sim->reductions[number], block, array, described->result, described->is_mean};
    own->state.sums = room_for(sim, own->state.chunks, sizeof(double));
}

static void fill_all(nd_sim *sim) {
    nd_mirrors *m = sim->mirrors;
    m->alarm = room_for(sim, 1, sizeof *m->alarm);
    m->tables = room_for(sim, nd_model.variables, sizeof *m->tables);
    m->delay_lines = room_for(sim, nd_model.taps ? nd_model.variables : 0, sizeof *m->delay_lines);
    m->totals = room_for(sim, nd_model.variables, sizeof *m->totals);
    for (int v = 0; v < nd_model.variables; v++) fill_variable(sim, v);
    for (int number = 0; number < nd_model.reductions; number++) fill_reduction(sim, number);
    m->device.parts = room_for(sim, nd_model.blocks, sizeof *m->device.parts);
    for (int b = 0; b < nd_model.blocks; b++) fill_block(sim, b);
    for (int pass = 0; pass < nd_model.passes; pass++) fill_pass(sim, pass);
    for (int r = 0; r < nd_model.recorders; r++)
        if (nd_model.recorder[r].variable != ND_NONE) fill_recorder(sim, r);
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
    return (int64_t)fmax(1, fmin((double)sim->window, BATCH_BYTES / sizeof(double) / values));
}

static int check_room(nd_sim *sim) {
    nd_mirrors *m = sim->mirrors;
    m->measuring = true;
    fill_all(sim);
    m->measuring = false;
    const double available = nd_cuda_free_bytes(&m->device);
    if (nd_device_failed(sim)) return 1;
    if (m->bytes <= available) return 0;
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
    m->device.blocks = nd_allocate(&sim->failure, nd_model.blocks, sizeof *m->device.blocks);
    ND_EACH_POPULATION (b)
        if (m->device.blocks)
            m->device.blocks[b].events = nd_allocate(&sim->failure, nd_event_count(b), sizeof(nd_events));
    m->device.passes = nd_allocate(&sim->failure, nd_model.passes, sizeof *m->device.passes);
    m->device.recorders = nd_allocate(&sim->failure, nd_model.recorders, sizeof *m->device.recorders);
    m->freshness = nd_allocate(&sim->failure, nd_model.blocks, sizeof *m->freshness);
    m->device.reductions = nd_allocate(&sim->failure, nd_model.reductions, sizeof *m->device.reductions);
    m->buffers = nd_allocate(&sim->failure, nd_model.variables + nd_model.populations, sizeof *m->buffers);
    m->longest_batch = longest_batch(sim);
    m->batch = 1;
    if (!sim->failure.kind && !check_room(sim)) fill_all(sim);
    if (!sim->failure.kind && !nd_device_failed(sim)) return 0;
    nd_empty_device(sim);
    return 1;
}

void nd_empty_device(nd_sim *sim) {
    nd_mirrors *m = sim->mirrors;
    if (!m) return;
    for (int64_t k = 0; k < m->allocations.count; k++) nd_cuda_release(&m->device, ((void **)m->allocations.items)[k]);
    for (int v = 0; m->buffers && v < nd_model.variables + nd_model.populations; v++)
        nd_cuda_release(&m->device, m->buffers[v].memory);
    ND_EACH_POPULATION (b)
        if (m->device.blocks) nd_free(m->device.blocks[b].events);
    nd_release(&m->allocations);
    nd_release(&m->arrays);
    void *owned[] = {
        m->device.blocks, m->device.passes, m->device.recorders, m->device.reductions, m->freshness, m->buffers, m};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) nd_free(owned[k]);
    sim->mirrors = NULL;
}

/* ---- Keeping the two in step ---- */

int nd_will_read(nd_sim *sim, int block) {
    nd_mirrors *m = sim->mirrors;
    if (!m) return 0;
    for (const Mirror *a = (Mirror *)m->arrays.items; a < (Mirror *)m->arrays.items + m->arrays.count; a++)
        if ((block == ND_NONE || a->block == block) && m->freshness[a->block] == ND_DEVICE_AHEAD && a->runs_change_it)
            nd_cuda_fetch(&m->device, a->host, a->device, a->bytes);
    for (int b = 0; b < nd_model.blocks; b++)
        if ((block == ND_NONE || b == block) && m->freshness[b] == ND_DEVICE_AHEAD) m->freshness[b] = ND_BOTH_CURRENT;
    return nd_device_failed(sim);
}

int nd_will_change(nd_sim *sim, int block) {
    if (nd_will_read(sim, block)) return 1;
    if (sim->mirrors) sim->mirrors->freshness[block] = ND_HOST_AHEAD;
    return 0;
}

void nd_hand_over(nd_sim *sim) {
    nd_mirrors *m = sim->mirrors;
    for (const Mirror *a = (Mirror *)m->arrays.items; a < (Mirror *)m->arrays.items + m->arrays.count; a++)
        if (m->freshness[a->block] == ND_HOST_AHEAD) nd_cuda_send(&m->device, a->device, a->host, a->bytes);
    for (int b = 0; b < nd_model.blocks; b++) {
        nd_cuda_send(&m->device, (void *)m->device.blocks[b].copy.part.constants, sim->blocks[b].constants,
                     nd_model.block[b].constants_size);
        m->freshness[b] = ND_DEVICE_AHEAD;
    }
}
