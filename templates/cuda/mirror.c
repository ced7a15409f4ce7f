/* The device's memory, and keeping the host's values in step with it. */
#include "nd_mirrors.h"

typedef struct {
    void *host, *device, *kept;
    size_t bytes;
    int block;
    bool runs_change_it;
} Mirror;

#define EACH_MIRROR(mirror, m)                                                                                         \
    for (const Mirror *mirror = (m)->arrays.items, *end = mirror + (m)->arrays.count; mirror < end; mirror++)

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

/* ---- Allocating ---- */

void *nd_room_on_device(nd_sim *sim, int64_t count, size_t size) {
    nd_mirrors *m = sim->mirrors;
    m->bytes += (double)count * (double)size;
    if (m->measuring) return NULL;
    if (nd_reserve(&sim->failure, &m->allocations, m->allocations.count + 1, sizeof(void *))) return NULL;
    void *memory = nd_cuda_allocate(&m->device, (size_t)count * size);
    ((void **)m->allocations.items)[m->allocations.count++] = memory;
    return memory;
}

void *nd_zeros_on_device(nd_sim *sim, int64_t count, size_t size) {
    void *memory = nd_room_on_device(sim, count, size);
    if (memory) nd_cuda_fill(&sim->mirrors->device, memory, 0, (size_t)count * size);
    return memory;
}

void *nd_copy_to_device(void *simulation, const void *host, int64_t count, size_t size) {
    nd_sim *sim = simulation;
    void *copy = host ? nd_room_on_device(sim, count, size) : NULL;
    if (copy) nd_cuda_send(&sim->mirrors->device, copy, host, (size_t)count * size);
    return copy;
}

int64_t nd_room_for_events(nd_sim *sim, double most, size_t size) {
    sim->mirrors->bytes_for_events += most * (double)size;
    return (int64_t)(most * sim->mirrors->share_for_events);
}

void *nd_mirror(nd_sim *sim, int block, void *host, int64_t count, size_t size, bool runs_change_it) {
    nd_list *list = &sim->mirrors->arrays;
    void *copy = nd_copy_to_device(sim, host, count, size);
    void *kept = nd_device_model.in_registers && runs_change_it ? nd_room_on_device(sim, count, size) : NULL;
    if (copy && !nd_reserve(&sim->failure, list, list->count + 1, sizeof(Mirror)))
        ((Mirror *)list->items)[list->count++] =
            (Mirror){host, copy, kept, (size_t)count * size, block, runs_change_it};
    return copy;
}

void *nd_mirror_of(const nd_sim *sim, const void *host) {
    EACH_MIRROR (mirror, sim->mirrors)
        if (mirror->host == host) return mirror->device;
    return NULL;
}

void nd_empty_device(nd_sim *sim) {
    nd_mirrors *m = sim->mirrors;
    if (!m) return;
    nd_cuda_forget_graph(&m->device);
    for (int64_t k = 0; k < m->allocations.count; k++) nd_cuda_release(&m->device, ((void **)m->allocations.items)[k]);
    for (int v = 0; m->series && v < nd_model.variables; v++) nd_cuda_release(&m->device, m->series[v].memory);
    nd_release(&m->allocations);
    nd_release(&m->arrays);
    void *owned[] = {m->device.grids, m->blocks, m->recorders, m->freshness, m->series, m};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++) nd_free(owned[k]);
    sim->mirrors = NULL;
}

/* ---- Keeping the two in step ---- */

int nd_will_read(nd_sim *sim, int block) {
    nd_mirrors *m = sim->mirrors;
    if (!m) return 0;
    EACH_MIRROR (a, m)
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
    EACH_MIRROR (a, m)
        if (m->freshness[a->block] == ND_HOST_AHEAD) nd_cuda_send(&m->device, a->device, a->host, a->bytes);
    for (int b = 0; b < nd_model.blocks; b++) {
        nd_cuda_send(&m->device, (void *)m->blocks[b].part.constants, sim->blocks[b].constants,
                     nd_model.block[b].constants_size);
        m->freshness[b] = ND_DEVICE_AHEAD;
    }
}

void nd_keep_state(nd_sim *sim, bool back) {
    EACH_MIRROR (a, sim->mirrors)
        if (a->kept)
            nd_cuda_copy(&sim->mirrors->device, back ? a->device : a->kept, back ? a->kept : a->device, a->bytes);
}
