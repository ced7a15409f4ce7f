/* The host's record of what it has put on the device. */
#ifndef ND_MIRRORS_H
#define ND_MIRRORS_H

#include "../device/nd_device.h"
#include "nd_cuda.h"

#pragma GCC visibility push(hidden)

typedef enum { ND_BOTH_CURRENT, ND_DEVICE_AHEAD, ND_HOST_AHEAD } nd_freshness;

/* Device memory that grows to fit what each batch sends. */
typedef struct {
    void *memory;
    size_t bytes;
} nd_buffer;

typedef struct nd_mirrors {
    nd_device device;
    nd_list allocations, arrays;
    nd_freshness *freshness; /* of each block */

    /* Copies of what the device has, with its addresses. */
    nd_device_block *blocks;
    nd_device_recorder *recorders;
    nd_table *tables;
    nd_delay_line *delay_lines;
    double *totals;

    nd_buffer *series; /* by variable */
    int64_t longest_batch, batch;

    /* The device is filled twice, and the first time only to add up the bytes. Events get room for the worst case, in
     * which all neurons fire in every step, or else the share of that which the device can spare. */
    bool measuring;
    double bytes, bytes_for_events, share_for_events;
} nd_mirrors;

#define EACH_TEAM(each)                                                                                                \
    for (const nd_team *each = nd_device_model.team; each < nd_device_model.team + nd_device_model.teams; each++)

/* ---- mirror.c. While the bytes are being measured, these give NULL. ---- */

/* Passes on the device's failure, and returns 1 if it has one. */
int nd_device_failed(nd_sim *sim);
void *nd_zeros_on_device(nd_sim *sim, int64_t count, size_t size);
void *nd_copy_to_device(void *sim, const void *host, int64_t count, size_t size);
#define ND_COPY(host, count) nd_copy_to_device(sim, host, count, sizeof *(host))
/* How many of `most` events there will be room for. */
int64_t nd_room_for_events(nd_sim *sim, double most, size_t size);
void *nd_room_on_device(nd_sim *sim, int64_t count, size_t size);
/* A copy of values that the host can change after the build. */
void *nd_mirror(nd_sim *sim, int block, void *host, int64_t count, size_t size, bool runs_change_it);
void *nd_mirror_of(const nd_sim *sim, const void *host);
/* Sends what the host has changed, and notes that the device is about to move on. */
void nd_hand_over(nd_sim *sim);
/* Copies the state on the device, or puts that copy `back`. Only with the state in registers. */
void nd_keep_state(nd_sim *sim, bool back);

/* ---- ways.c ---- */

/* The logs of a population, by event, with the events that may still be on their way. */
void nd_fill_logs(nd_sim *sim, int block, nd_event_log *logs);
/* Those of the teams that have one, by team. `logs` are by population and event. */
void nd_fill_ways(nd_sim *sim, nd_event_log *const *logs, nd_way *ways);

/* ---- teams.c ---- */

void nd_fill_grids(nd_sim *sim, const nd_way *ways);

#pragma GCC visibility pop

#endif
