/* The recent events of a population. */
#include "nd_delivery.h"

nd_history nd_plan_history(int64_t neurons, int64_t stamps) {
    const int64_t line_bits = 8 * ND_CACHE_LINE, lines = (neurons + line_bits - 1) / line_bits;
    nd_history history = {.slots = 1, .words = lines * (line_bits / 64)};
    while (history.slots <= stamps) history.slots *= 2;
    return history;
}

void nd_clear_history(nd_history history) {
    memset(history.bits, 0, (size_t)(history.slots * history.words) * sizeof *history.bits);
}

void nd_restore_event(nd_history history, int64_t stamp, int32_t neuron) {
    nd_bitmap_at(history, stamp)[neuron / 64] |= (uint64_t)1 << neuron % 64;
}

int64_t nd_list_events(nd_history history, int64_t stamp, int32_t size, int32_t *neurons) {
    int64_t count = 0;
    nd_bit_walk walk = nd_walk_bits(nd_bitmap_at(history, stamp), 0, size);
    for (int32_t neuron; nd_next_bit(&walk, &neuron);) neurons[count++] = neuron;
    return count;
}
