/* One worker's synapses of one projection, and the loops over them, on a CPU or a GPU.
 *
 * The synapses are numbered k = 0 .. count - 1, and each of their values is an array in that order. All else about
 * their storage is in the member `csr`, which nothing outside connectivity/ names. */
#ifndef ND_SYNAPSES_H
#define ND_SYNAPSES_H

#include "../support/nd_basics.h"

#pragma GCC visibility push(hidden)

enum { ND_LOOKAHEAD = 8, ND_SLOTS_AHEAD = 24 }; /* how many rows, or incoming synapses, ahead a loop may prefetch */

/* A run of synapses in a row that have one delay. */
typedef struct {
    uint32_t delay, count;
} nd_segment;

/* Synapses of one source whose targets follow one another. */
typedef struct {
    int64_t first;
    int32_t count, target;
    int32_t source, row;
} nd_span;

typedef struct nd_slices nd_slices; /* see nd_slices.h */

/* Compressed sparse rows: a row for each source, sorted by delay and then by target. */
typedef struct {
    int32_t first_source, sources, rows;
    int64_t *row_start;

    /* NULL unless most sources have no synapse here, as on one rank of many. Then only the others have rows. To find a
     * source's row, the sources are grouped in buckets of 2^bucket_bits. */
    int32_t *row_source, *bucket_row;
    int bucket_bits;

    nd_span *spans; /* all synapses, if their spans are long; or NULL */
    int64_t span_count;
    nd_slices *slices; /* all synapses again, for sums; or NULL */

    void *targets; /* elements counted from `base`, in 16 bits unless `wide` */
    int32_t base;
    bool wide;

    /* NULL if all delays are the same. */
    int64_t *row_segment; /* the first segment of each row */
    nd_segment *segments;
    int64_t segment_count;
    /* Only on a device: the first synapse of each segment. If `segments` is NULL there, every row has a segment for
     * every delay, and many are empty. */
    int64_t *segment_start;
    int32_t *segment_of; /* each synapse's, if values may be merged by segment; or NULL */

    int32_t first_target, target_neurons;
    /* The same synapses by target neuron, or NULL. */
    int64_t *column_start, *column_synapse;
    int32_t *column_source;
    int32_t *column_place; /* of each slot's values among those merged by source; NULL until they may be */

    int64_t *position; /* of each synapse in the order that the host sees, or NULL until that is needed */
    /* The same, by the numbers that synapses have as they get their initial values, before a row is sorted by delay.
     * NULL unless the host gives such values in its own order. */
    int64_t *initial_position;
    int64_t *initial_number; /* of each synapse, from a survey until its positions are assigned */

    /* Only in a pathway. For each slot: the synapse that it stands for, and that one's source if the rows are targets.
     */
    int64_t *original;
    int32_t *original_source;
} nd_sparse_rows;

/* Whose value an array holds. A trace that only a source's spikes change is the same in all its synapses. While that
 * is so, all such arrays are `merged`, and have an entry for each row. With several delays a spike reaches one segment
 * at a time, so they have an entry for each segment. The same goes for targets, whatever the delays. */
typedef enum { ND_OF_SYNAPSE, ND_OF_SOURCE, ND_OF_TARGET, ND_OWNERS } nd_owner;

typedef struct {
    int64_t count;
    int64_t shortest_delay, longest_delay; /* in steps */
    real **values;
    int arrays;                     /* in `values` */
    uint32_t *copy;                 /* tells duplicate synapses apart, for their random draws; or NULL */
    int64_t *last_event[ND_OWNERS]; /* the step up to which event-driven states are advanced; or NULL */
    bool is_merged[ND_OWNERS];
    bool is_bundled; /* then a bundle delivers to them, and they have rows here only while the host looks at them */
    nd_sparse_rows csr;
} nd_synapses;

/* The element of the target population on which synapse k lies. */
ND_INLINE int32_t nd_target(const nd_synapses *synapses, int64_t k) {
    if (synapses->csr.wide) return synapses->csr.base + ((const int32_t *)synapses->csr.targets)[k];
    return synapses->csr.base + ((const uint16_t *)synapses->csr.targets)[k];
}

/* The host sees all of a projection's synapses by source, then target. */
ND_INLINE int64_t nd_host_position(const nd_synapses *synapses, int64_t k) { return synapses->csr.position[k]; }

/* The same for a synapse that is being given its initial values, or ND_NONE during a survey. */
ND_INLINE int64_t nd_initial_host_position(const nd_synapses *synapses, int64_t k) {
    return synapses->csr.initial_position ? synapses->csr.initial_position[k] : (int64_t)ND_NONE;
}

/* Synapses that are being given their values together: those from number `first` on. */
enum { ND_NEW_AT_ONCE = 64 };
typedef struct {
    int64_t first;
    int count;
    const int32_t *source, *target;
    int32_t *element;     /* the target's first compartment; the initialiser may choose another */
    const uint32_t *copy; /* 0 for the first synapse of its pair, 1 for the next, ... */
    const int64_t *edge;  /* or NULL */
    uint32_t *delay;      /* in steps; the initialiser writes it, if each synapse has its own */
} nd_new_synapses;

/* ---- By source ---- */

/* The synapses first .. last - 1, which all come from one neuron. */
typedef struct {
    int64_t first, last;
    int32_t source, number;
} nd_row;

/* The rows are of the neurons nd_first_source .. nd_last_source - 1, in order. Some may be empty. */
ND_INLINE int32_t nd_first_source(const nd_synapses *synapses) { return synapses->csr.first_source; }
ND_INLINE int32_t nd_last_source(const nd_synapses *synapses) {
    return synapses->csr.first_source + synapses->csr.sources;
}

ND_INLINE nd_row nd_nth_row(const nd_synapses *synapses, int32_t number) {
    const nd_sparse_rows *csr = &synapses->csr;
    const int32_t source = csr->row_source ? csr->row_source[number] : csr->first_source + number;
    const nd_row row = {csr->row_start[number], csr->row_start[number + 1], source, number};
    return row;
}

/* ND_NONE if the source has none. */
ND_INLINE int32_t nd_number_of_row(const nd_synapses *synapses, int32_t source) {
    const nd_sparse_rows *csr = &synapses->csr;
    const int32_t place = source - csr->first_source;
    if ((uint32_t)place >= (uint32_t)csr->sources) return ND_NONE;
    if (!csr->row_source) return place;
    const int32_t *bucket = csr->bucket_row + (place >> csr->bucket_bits);
    for (int32_t number = bucket[0]; number < bucket[1] && csr->row_source[number] <= source; number++)
        if (csr->row_source[number] == source) return number;
    return ND_NONE;
}

/* The source of synapse k, by bisection. */
ND_INLINE int32_t nd_source_of(const nd_synapses *synapses, int64_t k) {
    int32_t row = 0;
    for (int32_t rows = synapses->csr.rows; rows > 1; rows -= rows / 2)
        if (synapses->csr.row_start[row + rows / 2] <= k) row += rows / 2;
    return nd_nth_row(synapses, row).source;
}

ND_INLINE bool nd_next_row(const nd_synapses *synapses, nd_row *row) {
    if (row->number + 1 >= synapses->csr.rows) return false;
    *row = nd_nth_row(synapses, row->number + 1);
    return true;
}

#define ND_EACH_ROW(row, synapses) for (nd_row row = {0, 0, 0, ND_NONE}; nd_next_row(synapses, &row);)
#define ND_EACH_SYNAPSE(k, row) for (int64_t k = (row).first, nd_stop = (row).last; k < nd_stop; k++)

/* ---- By span: a loop along one finds its targets without loading them, and so can run on vectors ---- */

ND_INLINE bool nd_has_spans(const nd_synapses *synapses) { return synapses->csr.spans != NULL; }

#define ND_EACH_SPAN(span, synapses)                                                                                   \
    for (const nd_span *span = (synapses)->csr.spans, *nd_end = span + (synapses)->csr.span_count; span < nd_end;      \
         span++)

/* A span goes in stretches, each of which asks for the values that come some kilobytes later. */
enum { ND_STRETCH = 128, ND_BYTES_AHEAD = 6144 };
#define ND_EACH_STRETCH(from, to, span)                                                                                \
    for (int32_t from = 0, to; to = (span)->count - from < ND_STRETCH ? (span)->count : from + ND_STRETCH, from < to;  \
         from = to)

/* ---- Merged values: where synapse k finds them ---- */

ND_INLINE int64_t nd_place_for_source(const nd_synapses *synapses, int64_t k, int32_t source) {
    if (!synapses->is_merged[ND_OF_SOURCE]) return k;
    return synapses->csr.segment_of ? synapses->csr.segment_of[k] : source - synapses->csr.first_source;
}
/* The same, with no load, where synapse k is in a row at which an event arrives. */
ND_INLINE int64_t nd_place_for_arrival(const nd_synapses *synapses, int64_t k, const nd_row *row) {
    return synapses->is_merged[ND_OF_SOURCE] ? row->number : k;
}
ND_INLINE int64_t nd_place_for_target(const nd_synapses *synapses, int64_t k, int32_t target) {
    return synapses->is_merged[ND_OF_TARGET] ? target - synapses->csr.first_target : k;
}
ND_INLINE int64_t nd_place_for(const nd_synapses *synapses, nd_owner owner, int64_t k, int32_t source) {
    if (owner == ND_OF_TARGET) return nd_place_for_target(synapses, k, nd_target(synapses, k));
    return owner == ND_OF_SOURCE ? nd_place_for_source(synapses, k, source) : k;
}

ND_INLINE bool nd_is_merged_by_row(const nd_synapses *synapses) {
    return synapses->is_merged[ND_OF_SOURCE] && !synapses->csr.segment_of;
}

/* Of the synapses in a row that share their source's values with synapse k, which is the first of them. */
ND_INLINE int64_t nd_last_sharing(const nd_synapses *synapses, int64_t k, nd_row row) {
    const nd_sparse_rows *csr = &synapses->csr;
    if (!synapses->is_merged[ND_OF_SOURCE]) return k;
    return (csr->segment_of ? k + csr->segments[csr->segment_of[k]].count : row.last) - 1;
}

/* The length of an owner's arrays. */
ND_INLINE int64_t nd_places_for(const nd_synapses *synapses, nd_owner owner) {
    if (!synapses->is_merged[owner]) return synapses->count;
    if (owner == ND_OF_TARGET) return synapses->csr.target_neurons;
    return synapses->csr.segment_of ? synapses->csr.segment_count : synapses->csr.rows;
}

/* ---- By source and delay ---- */

ND_INLINE bool nd_has_several_delays(const nd_synapses *synapses) { return synapses->csr.row_segment != NULL; }

/* Goes through the pieces of row number r that have one delay each, from the shortest. Only with several delays.
 * Each piece has the number of its segment. */
typedef struct {
    nd_row row;
    int64_t delay;
    const nd_segment *next, *end;
} nd_segment_walk;

ND_INLINE nd_segment_walk nd_walk_segments(const nd_synapses *synapses, int32_t r) {
    const nd_sparse_rows *csr = &synapses->csr;
    const nd_segment_walk walk = {
        {0, csr->row_start[r], nd_nth_row(synapses, r).source, (int32_t)(csr->row_segment[r] - 1)},
        0,
        csr->segments + csr->row_segment[r],
        csr->segments + csr->row_segment[r + 1]};
    return walk;
}

ND_INLINE bool nd_next_segment(nd_segment_walk *walk) {
    if (walk->next == walk->end) return false;
    walk->row.first = walk->row.last;
    walk->row.last += walk->next->count;
    walk->row.number = (int32_t)((uint32_t)walk->row.number + 1);
    walk->delay = walk->next->delay;
    walk->next++;
    return true;
}

/* The source's synapses that have this delay, which may be none. With one delay, that is its whole row. Only a
 * device looks a delay up, and there every source has a row. */
ND_INLINE nd_row nd_segment_with(const nd_synapses *synapses, int32_t source, int64_t delay) {
    const nd_sparse_rows *csr = &synapses->csr;
    nd_row row = {0, 0, source, source - csr->first_source};
    if (row.number < 0 || row.number >= csr->sources) return row;
    if (delay < synapses->shortest_delay || delay > synapses->longest_delay) return row;
    if (!csr->segment_start) return nd_nth_row(synapses, row.number);
    const int64_t delays = synapses->longest_delay - synapses->shortest_delay + 1;
    int64_t segment = row.number * delays + delay - synapses->shortest_delay;
    if (csr->segments) {
        const int64_t end = csr->row_segment[row.number + 1];
        segment = csr->row_segment[row.number];
        for (int64_t high = end; segment < high;) {
            const int64_t middle = (segment + high) / 2;
            if (csr->segments[middle].delay < delay) segment = middle + 1;
            else high = middle;
        }
        if (segment == end || csr->segments[segment].delay != delay) return row;
    }
    row.first = csr->segment_start[segment];
    row.last = csr->segment_start[segment + 1];
    return row;
}

/* ---- By target: a neuron's incoming synapses fill a range of slots, in the order of their numbers ---- */

ND_INLINE int64_t nd_first_slot(const nd_synapses *synapses, int32_t neuron) {
    return synapses->csr.column_start[neuron - synapses->csr.first_target];
}

ND_INLINE int64_t nd_synapse_in(const nd_synapses *synapses, int64_t slot) {
    return synapses->csr.column_synapse[slot];
}
ND_INLINE int32_t nd_source_in(const nd_synapses *synapses, int64_t slot) { return synapses->csr.column_source[slot]; }

/* As nd_place_for_source, but with loads that follow the slots. */
ND_INLINE int64_t nd_place_for_incoming(const nd_synapses *synapses, int64_t slot, int64_t k) {
    return synapses->is_merged[ND_OF_SOURCE] ? synapses->csr.column_place[slot] : k;
}

ND_INLINE nd_row nd_slots_onto(const nd_synapses *synapses, int32_t neuron) {
    const nd_row slots = {nd_first_slot(synapses, neuron), nd_first_slot(synapses, neuron + 1), ND_NONE, ND_NONE};
    return slots;
}

#define ND_EACH_INCOMING(slot, synapses, neuron)                                                                       \
    for (int64_t slot = nd_first_slot(synapses, neuron), nd_stop = nd_first_slot(synapses, (neuron) + 1);              \
         slot < nd_stop; slot++)

/* ---- Pathways ----
 * A handler with a delay of its own needs the synapses in another order: by their source or target, and then by that
 * delay. A pathway has them so. It is an nd_synapses without values, whose slots lead to the real ones. */

ND_INLINE bool nd_is_pathway(const nd_synapses *rows) { return rows->csr.original != NULL; }
ND_INLINE int64_t nd_synapse_on(const nd_synapses *pathway, int64_t slot) { return pathway->csr.original[slot]; }

ND_INLINE int32_t nd_source_on(const nd_synapses *pathway, nd_row row, int64_t slot) {
    return pathway->csr.original_source ? pathway->csr.original_source[slot] : row.source;
}

/* ---- A row that a spike reaches comes from main memory, so a loop asks for it early ---- */

#ifndef __CUDACC__
ND_INLINE bool nd_stay_in_cache(const nd_synapses *synapses) { return synapses->count * sizeof(real) < 4 << 20; }

/* The processor fetches ahead by itself only after several misses, which is soon enough for the rest of a long row. */
ND_INLINE void nd_prefetch_row(const nd_synapses *synapses, const void *array, size_t size, const nd_row *row) {
    enum { MOST_SYNAPSES = 256 };
    const uintptr_t first = (uintptr_t)array + (size_t)row->first * size;
    const size_t count = (size_t)(row->last - row->first),
                 bytes = (count < MOST_SYNAPSES ? count : MOST_SYNAPSES) * size;
    __builtin_prefetch((const void *)first);
    __builtin_prefetch((const void *)(first + bytes / 2));
    __builtin_prefetch((const void *)(first + bytes));
    if (nd_stay_in_cache(synapses)) return; /* a loop's mispredicted end would cost more than it saves */
    for (size_t byte = ND_CACHE_LINE; byte < bytes; byte += ND_CACHE_LINE)
        __builtin_prefetch((const void *)(first + byte));
}

ND_INLINE void nd_prefetch_targets(const nd_synapses *synapses, const nd_row *row) {
    nd_prefetch_row(synapses, synapses->csr.targets, sizeof(uint16_t) << synapses->csr.wide, row);
}

ND_INLINE void nd_prefetch_values(const nd_synapses *synapses, const real *values, const nd_row *row) {
    nd_prefetch_row(synapses, values, sizeof(real), row);
}

/* A load may have to wait until the addresses of all earlier stores are known. So a loop first loads a group of
 * targets, which may reach past the row's end, and only then writes to them. */
enum { ND_GROUP = 8 };
typedef struct {
    int32_t targets[ND_GROUP];
} nd_group;

#define ND_UNROLL_GROUP _Pragma("GCC unroll 8")

ND_INLINE nd_group nd_group_at(const nd_synapses *synapses, int64_t first) {
    nd_group group;
    ND_UNROLL_GROUP for (int n = 0; n < ND_GROUP; n++) group.targets[n] = nd_target(synapses, first + n);
    __asm__ volatile("" ::: "memory");
    return group;
}

#define ND_EACH_GROUP(first, from, to)                                                                                 \
    for (int64_t first = from, nd_left = (to)-first; nd_left > 0; first += ND_GROUP, nd_left -= ND_GROUP)
#define ND_EACH_IN_GROUP(nth)                                                                                          \
    ND_UNROLL_GROUP for (int nth = 0; nth < ND_GROUP; nth++) if (nth == nd_left) break;                                \
    else

ND_INLINE void nd_prefetch_stretch(const nd_synapses *synapses, const real *values) {
    if (nd_stay_in_cache(synapses)) return;
    _Pragma("GCC unroll 16") for (size_t byte = 0; byte < ND_STRETCH * sizeof(real); byte += ND_CACHE_LINE)
        __builtin_prefetch((const void *)((uintptr_t)values + ND_BYTES_AHEAD + byte));
}

ND_INLINE void nd_prefetch_columns(const nd_synapses *synapses, const int32_t *neurons, int32_t count) {
    const int32_t *sources =
        synapses->is_merged[ND_OF_SOURCE] ? synapses->csr.column_place : synapses->csr.column_source;
    for (int32_t nth = 0; nth < count && nth < ND_SLOTS_AHEAD; nth++)
        for (int64_t slot = nd_first_slot(synapses, neurons[nth]), end = slot + 2 * ND_SLOTS_AHEAD; slot < end;
             slot += 8) {
            __builtin_prefetch(synapses->csr.column_synapse + slot);
            __builtin_prefetch(sources + slot);
        }
}

/* Those that the loop along the column cannot ask for in time. */
ND_INLINE void nd_prefetch_first_incoming(const nd_synapses *synapses, const void *values, size_t size,
                                          int32_t neuron) {
    const int64_t first = nd_first_slot(synapses, neuron), count = nd_first_slot(synapses, neuron + 1) - first;
    for (int64_t slot = first; slot < first + (count < ND_SLOTS_AHEAD ? count : ND_SLOTS_AHEAD); slot++)
        __builtin_prefetch((const char *)values + (size_t)nd_synapse_in(synapses, slot) * size);
}

#define ND_PREFETCH_FIRST_INCOMING(array, synapses, neuron)                                                            \
    nd_prefetch_first_incoming(synapses, array, sizeof *(array), neuron)

/* The synapse ND_SLOTS_AHEAD further on in a column that ends before `stop`. */
ND_INLINE int64_t nd_synapse_ahead(const nd_synapses *synapses, int64_t slot, int64_t stop) {
    return nd_synapse_in(synapses, slot + ND_SLOTS_AHEAD < stop ? slot + ND_SLOTS_AHEAD : slot);
}
#endif

#pragma GCC visibility pop

#endif
