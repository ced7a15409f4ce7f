/* The loops of generated kernels on a CPU, over tiles of vectors. The loops over synapses are those of
 * connectivity/nd_synapses.h and delivery/nd_delivery.h. */
#ifndef ND_KERNELS_H
#define ND_KERNELS_H

#include "../connectivity/nd_slices.h"
#include "../support/nd_propagator_table.h"
#include "../support/nd_vector.h"
#include "nd_model.h"

#pragma GCC visibility push(hidden)

enum { ND_VECTORS = ND_TILE / ND_LANES };

/* `tile` is the first element of each. Odd steps go backward, and so start on the tiles that are still in the cache. */
#define ND_EACH_TILE(tile, self, step)                                                                                 \
    for (int32_t nd_left = ((self)->neurons.end - (self)->neurons.begin) / ND_TILE,                                    \
                 nd_stride = (step)&1 ? -ND_TILE : ND_TILE,                                                            \
                 tile = (step)&1 ? (self)->neurons.end - ND_TILE : (self)->neurons.begin;                              \
         nd_left; nd_left--, tile += nd_stride)
/* Likewise for synapses. Each block goes forward, and is long enough for the processor to fetch ahead in it. */
enum { ND_BLOCK = 8192 };
#define ND_EACH_BLOCK(from, to, count, step)                                                                           \
    for (int64_t nd_stride = (step)&1 ? -ND_BLOCK : ND_BLOCK, from = (step)&1 ? (count) / ND_BLOCK * ND_BLOCK : 0, to; \
         to = from + ND_BLOCK < (count) ? from + ND_BLOCK : (count), 0 <= from && from <= (count); from += nd_stride)
/* No turn of the loop reads what another writes, so the C compiler may put them in vectors. */
#ifdef __clang__
#define ND_INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define ND_INDEPENDENT _Pragma("GCC ivdep")
#endif

ND_INLINE bool nd_are_defined(const nd_part *self, const real *sums) {
    int undefined = 0;
    for (int32_t i = self->neurons.begin; i < self->neurons.end; i++) undefined |= sums[i] != sums[i];
    return !undefined;
}

ND_INLINE real *nd_cleared(const nd_part *self, real *sums) {
    memset(sums + self->neurons.begin, 0, (size_t)(self->neurons.end - self->neurons.begin) * sizeof(real));
    return sums;
}

/* Up to a tile of synapses, across rows, whose values a kernel gathers in vectors. The last fills up the tile. */
typedef struct {
    int64_t first;
    int count;
    nd_row row; /* of the last */
    int32_t sources[ND_TILE];
} nd_batch;

ND_INLINE int64_t nd_synapse_of_batch(const nd_batch *batch, int nth) {
    return batch->first + (nth < batch->count ? nth : batch->count - 1);
}

ND_INLINE bool nd_next_batch(const nd_synapses *synapses, nd_batch *batch) {
    batch->first += batch->count;
    batch->count = synapses->count - batch->first < ND_TILE ? (int)(synapses->count - batch->first) : ND_TILE;
    for (int nth = 0; batch->count && nth < ND_TILE;) {
        while (batch->row.last <= nd_synapse_of_batch(batch, nth)) nd_next_row(synapses, &batch->row);
        const int64_t in_row = batch->row.last - batch->first;
        for (const int stop = in_row < batch->count ? (int)in_row : ND_TILE; nth < stop; nth++)
            batch->sources[nth] = batch->row.source;
    }
    return batch->count;
}

#define ND_EACH_BATCH(batch, synapses) for (nd_batch batch = {.row.number = ND_NONE}; nd_next_batch(synapses, &batch);)

/* About a tile of the slots that events reach, from a list of rows that ends with an empty one. */
enum { ND_MOST_EVENTS = ND_TILE + ND_GROUP + ND_LANES };
typedef struct {
    const nd_row *row; /* with `next`, where the batch after this one begins */
    int64_t next;
    int count, padded; /* the last slot fills up its vector */
    int64_t slots[ND_MOST_EVENTS];
    const nd_row *rows[ND_MOST_EVENTS];
} nd_event_batch;

/* It lists a whole group each time, and keeps what is in the row. So no branch depends on a row's length. */
ND_INLINE bool nd_next_event_batch(nd_event_batch *batch) {
    const nd_row *row = batch->row;
    int64_t next = batch->next, count = 0;
    while (count < ND_TILE && next < row->last) {
        ND_UNROLL_GROUP for (int n = 0; n < ND_GROUP; n++) batch->slots[count + n] = next + n;
        ND_UNROLL_GROUP for (int n = 0; n < ND_GROUP; n++) batch->rows[count + n] = row;
        const int64_t left = row->last - next, later = next + ND_GROUP, following = row[1].first;
        count += left < ND_GROUP ? left : ND_GROUP;
        next = left > ND_GROUP ? later : following;
        row += left <= ND_GROUP;
    }
    batch->row = row, batch->next = next;
    batch->count = (int)count, batch->padded = (batch->count + ND_LANES - 1) / ND_LANES * ND_LANES;
    if (!count) return false;
    const int64_t last = batch->slots[count - 1];
    const nd_row *last_row = batch->rows[count - 1];
    for (int n = 0; n < ND_LANES; n++) batch->slots[count + n] = last, batch->rows[count + n] = last_row;
    return true;
}

ND_INLINE bool nd_first_event_batch(nd_event_batch *batch, const nd_row *rows) {
    batch->row = rows, batch->next = rows->first;
    return nd_next_event_batch(batch);
}

#define ND_EACH_EVENT_BATCH(batch, rows)                                                                               \
    nd_event_batch batch;                                                                                              \
    for (bool nd_has_more = nd_first_event_batch(&batch, rows); nd_has_more; nd_has_more = nd_next_event_batch(&batch))

/* `before` in the lanes that are held, else `after`. `held` has a bit for each element of the tile, whose
 * vector k this is. */
ND_INLINE vec vec_unless_held(uint64_t held, int k, vec after, vec before) {
#if ND_VECTOR_BYTES == 64
    return ND_X86(mask_blend)(held >> k * ND_LANES, after, before);
#else
    enum { BITS = 8 * sizeof(real) };
    const vec_bits word = (vec_bits){0} + (ND_BY_PRECISION(uint64_t, uint32_t))(held >> k * ND_LANES / BITS * BITS);
    /* Two shifts bring each lane's bit to its sign. A shift by lane is slow, but all vectors of a tile share it. */
    vec_bits stagger;
    ND_EACH_LANE (lane) stagger[lane] = (unsigned)(ND_LANES - 1 - lane);
    const vec_bits signs = word << stagger << (BITS - ND_LANES - k * ND_LANES % BITS);
#if ND_VECTOR_BYTES == 32
    return ND_X86(blendv)(after, before, (vec)signs);
#else
    return vec_select((vec_mask)signs < 0, before, after);
#endif
#endif
}

ND_INLINE vec_mask vec_is_refractory(const nd_part *self, int32_t i, int64_t step) {
    vec_mask mask;
    ND_EACH_LANE (lane) mask[lane] = -(step < self->refractory_until[i + lane]);
    return mask;
}

/* How many vectors of a tile hold anything but padding. */
ND_INLINE int vec_count_in(const nd_part *self, int32_t tile) {
    const nd_layout layout = self->neurons.layout;
    const int32_t left = layout.group == layout.span ? self->neurons.last - tile
                                                     : layout.compartments * layout.group - tile % layout.span;
    return left >= ND_TILE ? ND_VECTORS : (left + ND_LANES - 1) / ND_LANES;
}

/* Events are rare, so one test for the whole tile comes before finding out which neurons crossed. */
ND_INLINE void vec_fire(nd_part *self, int event, int32_t tile, const vec_mask crossed[ND_VECTORS], int64_t step) {
    vec_mask any = crossed[0];
    ND_UNROLL for (int k = 1; k < ND_VECTORS; k++) any |= crossed[k];
    if (__builtin_expect(!vec_any(any), 1)) return;
    uint64_t bits = 0;
    ND_UNROLL for (int k = 0; k < ND_VECTORS; k++) bits |= vec_to_bits(crossed[k]) << k * ND_LANES;
    nd_fire(self, event, tile, bits, step);
}

#define ND_EACH_HELD(i, self)                                                                                          \
    nd_bit_walk walk = nd_walk_bits((self)->held, (self)->neurons.begin, (self)->neurons.end);                         \
    for (int32_t i; nd_next_bit(&walk, &i);)

/* Ends the neuron's refractory period with this step. */
ND_INLINE void nd_recover(nd_part *self, int32_t neuron, int64_t step) {
    nd_move_end_of_period(&((nd_population_part *)self)->refractory, neuron, step + 1);
}

/* ---- Tables and delay lines, for lanes that each need another place ---- */

ND_INLINE vec vec_entry(const nd_table *table, vec row, vec column) {
    vec found;
    ND_EACH_LANE (lane) found[lane] = (real)nd_entry(table, row[lane], column[lane]);
    return found;
}

ND_INLINE vec vec_item(const nd_table *table, vec index) {
    vec found;
    ND_EACH_LANE (lane) found[lane] = (real)nd_item(table, index[lane]);
    return found;
}

ND_INLINE vec vec_recall(const nd_delay_line *line, int32_t i, int64_t step, vec steps) {
    vec found;
    ND_EACH_LANE (lane) found[lane] = nd_row_at(line, step - (int64_t)steps[lane])[i + lane];
    return found;
}

/* ---- Faults ---- */

ND_INLINE void nd_raise_fault(nd_part *self, int fault, double first, double second, int64_t step) {
    nd_fail_for_fault(self, fault, first, second, step);
}

ND_INLINE void vec_raise_fault(nd_part *self, int fault, int32_t i, vec_mask holds, vec first, vec second,
                               int64_t step) {
    if (__builtin_expect(!vec_any(holds), 1)) return;
    ND_EACH_LANE (lane)
        if (holds[lane] && nd_is_in_use(&self->neurons, i + lane))
            nd_fail_for_fault(self, fault, first[lane], second[lane], step);
}

/* ---- Guards ---- */

ND_INLINE void nd_trip(nd_part *self, int guard, int32_t i, int64_t step) { nd_trip_lanes(self, guard, i, 1, step); }

ND_INLINE void vec_trip(nd_part *self, int guard, int32_t i, vec_mask holds, int64_t step) {
    if (__builtin_expect(vec_any(holds), 0)) nd_trip_lanes(self, guard, i, vec_to_bits(holds), step);
}

/* ---- Draws ---- */

/* In a compartmental population the lanes are neighbouring cells, or neighbouring compartments of one. */
ND_INLINE vec_counter vec_counter_at(const nd_part *self, int32_t i, int64_t step) {
    const vec_bits lanes = vec_counter_for(0, step).neuron, none = {0};
    const bool across = self->neurons.layout.group > 1;
    return (vec_counter){(uint32_t)nd_neuron_of(self->neurons.layout, i) + (across ? lanes : none),
                         (uint32_t)nd_compartment_of(self->neurons.layout, i) + (across ? none : lanes), step};
}

ND_INLINE vec vec_neurons_at(const nd_part *self, int32_t i) {
    return __builtin_convertvector(vec_counter_at(self, i, 0).neuron, vec);
}

/* The draws of one stream for one tile. With `per_cell`, all compartments of a neuron get the same. */
typedef struct {
    const nd_part *part;
    int stream;
    int32_t tile;
    int64_t step;
    bool per_cell;
} vec_draws;

/* draws.c, which is linked only if a model calls it. */
void vec_fill_uniform(vec *values, vec_draws draws);
void vec_fill_normal(vec *values, vec_draws draws);
void vec_fill_poisson(vec *values, vec_draws draws, const nd_poisson_table *table);

#pragma GCC visibility pop

#endif
