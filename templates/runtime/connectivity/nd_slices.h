/* A second copy of a projection's synapses, in the order in which a sum over them is fastest.
 *
 * Along a source's row, each term loads and stores its target's sum. A slice has a few targets, and equally many
 * synapses onto each, so the sums stay in registers and their additions overlap. Each target still gets its terms in
 * the order of the rows, so the sums have the same bits either way. */
#ifndef ND_SLICES_H
#define ND_SLICES_H

#include "nd_synapses.h"

#pragma GCC visibility push(hidden)

enum { ND_SLICE = 8 };

/* Place first + ND_SLICE * n + lane has the nth synapse onto targets[lane]. A target's other synapses are in later
 * slices. Where targets run short, the last one fills the other lanes too, and so is computed several times alike. */
typedef struct {
    int32_t first, last;
    int32_t targets[ND_SLICE];
} nd_slice;

struct nd_slices {
    nd_slice *slices;
    int32_t count, places;
    uint16_t *sources;  /* at each place */
    int32_t *originals; /* the synapse that each place stands for */
    real **values;      /* by array; NULL for one that is not copied */
    bool is_current;    /* whether the values are those of the synapses */
};

#ifndef __CUDACC__
ND_INLINE bool nd_has_slices(const nd_synapses *synapses) {
    return synapses->csr.slices && synapses->csr.slices->is_current;
}

ND_INLINE const real *nd_sliced_values(const nd_synapses *synapses, int array) {
    return synapses->csr.slices->values[array];
}

ND_INLINE const uint16_t *nd_sliced_sources(const nd_synapses *synapses) { return synapses->csr.slices->sources; }

#define ND_EACH_SLICE(slice, synapses)                                                                                 \
    for (const nd_slice *slice = (synapses)->csr.slices->slices, *nd_end = slice + (synapses)->csr.slices->count;      \
         slice < nd_end; slice++)
#define ND_EACH_LAYER(first, slice) for (int64_t first = (slice)->first; first < (slice)->last; first += ND_SLICE)
#define ND_EACH_IN_SLICE(lane) ND_UNROLL_GROUP for (int lane = 0; lane < ND_SLICE; lane++)

/* Whether rows are the faster way for a sum with this factor, since they skip a source at which it is 0. */
ND_INLINE bool nd_is_mostly_zero(const nd_synapses *synapses, const real *factors) {
    enum { SAMPLES = 32 };
    int zeros = 0;
    for (int64_t n = 0; n < SAMPLES; n++)
        zeros += factors[nd_first_source(synapses) + n * synapses->csr.sources / SAMPLES] == 0;
    return 3 * zeros > 2 * SAMPLES;
}
#endif

#pragma GCC visibility pop

#endif
