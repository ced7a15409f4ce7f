/* Events on their way along the rows of a bundle. */
#include "nd_delivery.h"

nd_piece *nd_start_cursors(nd_bundle_queue *queue, int64_t stamp) {
    static const int64_t nowhere[1];
    const nd_bundle *bundle = &queue->bundle;
    nd_list *cursors = &queue->cursors;
    const int64_t fired_at = stamp - bundle->shortest_delay;
    if (fired_at > 0) {
        ND_EACH_PAST_EVENT (source, *queue->history, fired_at) {
            const nd_piece first = nd_first_piece(bundle, *source);
            if (first.count == ND_NONE) continue;
            if (nd_reserve(queue->failure, cursors, cursors->count + 1 + ND_PIECES_AHEAD, sizeof first)) break;
            ((nd_piece *)cursors->items)[cursors->count++] = first;
        }
    }
    nd_piece *pieces = cursors->items;
    for (int k = 0; pieces && k < ND_PIECES_AHEAD; k++) pieces[cursors->count + k] = (nd_piece){(char *)nowhere, 0, 0};
    return pieces;
}

/* Replays the recent past, with nothing delivered. */
void nd_refill_cursors(nd_bundle_queue *queue, int64_t step) {
    const nd_bundle *bundle = &queue->bundle;
    const int64_t delivered = queue->delivered, oldest = step - bundle->longest_delay + 1;
    for (int64_t stamp = oldest + bundle->shortest_delay; stamp <= step; stamp++) {
        ND_EACH_PIECE (piece, queue, bundle->arrays, stamp) {
        }
    }
    queue->delivered = delivered;
}
