/* While threads run, each works on a private copy of its share of the arrays that no other worker reads.
 *
 * In the whole array, the shares lie side by side. A processor fetches ahead past the end of its own, and the neighbour
 * must then fetch those lines back, in every step. Between cores without a common cache that can double a step's time.
 * A copy is addressed by the same elements as the whole array, so kernels notice nothing. */
#include "nd_engine.h"

enum { LARGEST_SHARE = 512 << 10 }; /* in bytes; the ends of a larger one count for little */
enum { MARGIN = 4096 };             /* around a worker's copies, against the same between them and other memory */

/* Goes through a worker's copies, in the order in which they lie. */
typedef struct {
    enum { MEASURE, TAKE, GIVE_BACK } job;
    char *memory;
    int64_t bytes;
} Walk;

/* Returns the array that the worker is to use from now on. */
static void *move_share(Walk *walk, void *whole, int64_t first_byte, int64_t bytes) {
    if (bytes > LARGEST_SHARE) return whole;
    const int64_t place = walk->bytes;
    walk->bytes += nd_staggered_bytes(bytes);
    if (walk->job == GIVE_BACK) memcpy((char *)whole + first_byte, walk->memory + place, (size_t)bytes);
    if (walk->job != TAKE) return whole;
    memcpy(walk->memory + place, (char *)whole + first_byte, (size_t)bytes);
    return (void *)((uintptr_t)(walk->memory + place) - (uintptr_t)first_byte);
}

static int64_t move_shares(nd_worker *worker, Walk walk) {
    ND_EACH_POPULATION (b) {
        const nd_block *block = &nd_model.block[b];
        const nd_population_state *whole = &worker->sim->populations[b];
        nd_population_part *own = &worker->populations[b];
        const int64_t first = own->part.neurons.begin, count = own->part.neurons.end - first, size = sizeof(real);
        for (int a = 0; a < block->arrays; a++)
            if (nd_model.variable[block->first_array + a].flags & ND_PRIVATE)
                own->part.own[a] = move_share(&walk, whole->arrays[a], first * size, count * size);
        own->part.held = own->refractory.held = move_share(&walk, whole->held, first / 8, count / 8);
    }
    ND_EACH_PROJECTION (b) worker->parts[b]->held = worker->parts[nd_model.block[b].projection->post]->held;
    nd_point_bundles_to_targets(worker);
    return walk.bytes;
}

void nd_take_private_copies(nd_worker *worker) {
    if (!worker->private_copies) {
        nd_failure ignored = {0};
        const int64_t bytes = move_shares(worker, (Walk){MEASURE, NULL, MARGIN}) + MARGIN;
        worker->private_copies = nd_allocate_for_neurons(&ignored, bytes);
    }
    if (worker->private_copies) move_shares(worker, (Walk){TAKE, worker->private_copies, MARGIN});
}

void nd_give_back_private_copies(nd_worker *worker) {
    if (worker->private_copies) move_shares(worker, (Walk){GIVE_BACK, worker->private_copies, MARGIN});
}
