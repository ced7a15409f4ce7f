/* Moves the synapses of several projections into a bundle, and lends them back to one of those for the host. */
#include "nd_connectivity.h"

#include <stdlib.h>

static const double FEWEST_IN_PIECE = 1.5; /* on average; below that, a delay queue is faster */

int nd_pages_of(const nd_neurons *targets) { return (targets->end - targets->begin + ND_PAGE - 1) / ND_PAGE; }

/* The segments of a source's row, also if all delays are the same. `only` is room for the one segment then. */
static nd_segment_walk segments_from(const nd_synapses *synapses, int32_t source, nd_segment *only) {
    const int32_t number = nd_number_of_row(synapses, source);
    if (number == ND_NONE) return (nd_segment_walk){0};
    if (nd_has_several_delays(synapses)) return nd_walk_segments(synapses, number);
    const nd_row row = nd_nth_row(synapses, number);
    *only = (nd_segment){(uint32_t)synapses->shortest_delay, (uint32_t)(row.last - row.first)};
    return (nd_segment_walk){{0, row.first, source, number}, 0, only, only + (only->count > 0)};
}

typedef struct {
    nd_bundle *bundle;
    const nd_bundle_member *members;
    int count;
    int64_t *sizes;   /* of the present row's pieces */
    nd_piece *pieces; /* and their places */
} Packer;

#define EACH_MEMBER(member, packer)                                                                                    \
    for (const nd_bundle_member *member = (packer)->members; member < (packer)->members + (packer)->count; member++)

/* Finds the sizes of a row's pieces, and returns their number. */
static int64_t measure_row(const Packer *packer, int32_t source) {
    int64_t pieces = 0;
    nd_segment only;
    EACH_MEMBER (member, packer)
        for (nd_segment_walk segment = segments_from(member->synapses, source, &only); nd_next_segment(&segment);) {
            const int64_t piece = segment.delay - packer->bundle->shortest_delay;
            while (pieces <= piece) packer->sizes[pieces++] = 0;
            packer->sizes[piece] += segment.row.last - segment.row.first;
        }
    return pieces;
}

/* Sets the bundle's sources and delays. Returns its number of synapses. */
static int64_t outline(const Packer *packer) {
    nd_bundle *bundle = packer->bundle;
    int64_t count = 0;
    int32_t last_source = 0;
    *bundle = (nd_bundle){.first_source = INT32_MAX, .shortest_delay = INT32_MAX};
    EACH_MEMBER (member, packer) {
        const nd_synapses *synapses = member->synapses;
        if (!synapses->count) continue;
        count += synapses->count;
        bundle->arrays = synapses->arrays;
        if (nd_first_source(synapses) < bundle->first_source) bundle->first_source = nd_first_source(synapses);
        if (nd_last_source(synapses) > last_source) last_source = nd_last_source(synapses);
        if (synapses->shortest_delay < bundle->shortest_delay) bundle->shortest_delay = synapses->shortest_delay;
        if (synapses->longest_delay > bundle->longest_delay) bundle->longest_delay = synapses->longest_delay;
    }
    bundle->sources = count ? last_source - bundle->first_source : 0;
    return count;
}

/* Also finds the bytes of the pieces. */
static bool has_long_pieces(const Packer *packer, int64_t synapses) {
    nd_bundle *bundle = packer->bundle;
    double room = (double)synapses / FEWEST_IN_PIECE;
    for (int32_t r = 0; r < bundle->sources && room >= 0; r++) {
        const int64_t pieces = measure_row(packer, bundle->first_source + r);
        for (int64_t piece = 0; piece < pieces; piece++) {
            if (packer->sizes[piece] > INT32_MAX) return false;
            bundle->bytes += nd_piece_bytes(packer->sizes[piece], bundle->arrays);
        }
        room -= (double)pieces;
    }
    return room >= 0;
}

static void pack_segment(const nd_bundle_member *member, nd_row segment, nd_piece piece, int64_t filled) {
    const nd_synapses synapses = *member->synapses;
    for (int a = 0; a < synapses.arrays; a++) {
        real *values = nd_values_in(piece, a) + filled;
        ND_EACH_SYNAPSE (k, segment) *values++ = synapses.values[a][k];
    }
    nd_paged_target *targets = nd_targets_in(piece, synapses.arrays) + filled;
    const uint32_t shift = (uint32_t)(member->first_page * ND_PAGE - synapses.csr.base);
    ND_EACH_SYNAPSE (k, segment) *targets++ = (nd_paged_target)((uint32_t)nd_target(&synapses, k) + shift);
}

/* Returns the row's end. */
static char *pack_row(const Packer *packer, int32_t source, char *start) {
    nd_bundle *bundle = packer->bundle;
    const int64_t pieces = measure_row(packer, source);
    for (int64_t piece = 0; piece < pieces; piece++) {
        packer->pieces[piece] = (nd_piece){start, (int32_t)packer->sizes[piece], source};
        *(int32_t *)start = piece + 1 < pieces ? (int32_t)packer->sizes[piece + 1] : ND_NONE;
        start += nd_piece_bytes(packer->sizes[piece], bundle->arrays);
        packer->sizes[piece] = 0; /* from here on, how much of it is filled */
    }
    bundle->rows[source - bundle->first_source] = pieces ? *packer->pieces : (nd_piece){NULL, ND_NONE, source};
    nd_segment only;
    EACH_MEMBER (member, packer)
        for (nd_segment_walk segment = segments_from(member->synapses, source, &only); nd_next_segment(&segment);) {
            const int64_t piece = segment.delay - bundle->shortest_delay;
            pack_segment(member, segment.row, packer->pieces[piece], packer->sizes[piece]);
            packer->sizes[piece] += segment.row.last - segment.row.first;
        }
    return start;
}

void nd_list_pages(const nd_bundle *bundle, const nd_bundle_member *member) {
    for (int page = 0; page < nd_pages_of(member->targets); page++) {
        bundle->constants[member->first_page + page] = member->constants;
        for (int a = 0; a < bundle->post_arrays; a++)
            bundle->post[a][member->first_page + page] = member->post[a] + member->targets->begin + page * ND_PAGE;
    }
}

/* So that a row is never held twice for long. */
static void discard_rows_before(const nd_synapses *synapses, int32_t source) {
    const int32_t number = nd_number_of_row(synapses, source);
    if (number == ND_NONE) return;
    const size_t done = (size_t)nd_nth_row(synapses, number).first;
    nd_discard(synapses->csr.targets, done * sizeof(uint16_t));
    for (int a = 0; a < synapses->arrays; a++) nd_discard(synapses->values[a], done * sizeof(real));
}

static bool pack_pieces(const Packer *packer, int64_t synapses, int post_arrays) {
    enum { BYTES_BETWEEN_DISCARDS = 1 << 24 };
    nd_bundle *bundle = packer->bundle;
    nd_failure ignored = {0};
    if (!packer->sizes || !packer->pieces || !has_long_pieces(packer, synapses)) return false;
    bundle->rows = nd_allocate(&ignored, bundle->sources, sizeof *bundle->rows);
    bundle->pieces = nd_allocate_huge_pages(&ignored, bundle->bytes, 1);
    bundle->post_arrays = post_arrays;
    bundle->post = nd_allocate(&ignored, post_arrays, sizeof *bundle->post);
    bundle->constants = nd_allocate(&ignored, ND_MOST_PAGES, sizeof *bundle->constants);
    if (ignored.kind) return false;
    char *end = bundle->pieces, *discarded = end;
    for (int32_t source = bundle->first_source; source < bundle->first_source + bundle->sources; source++) {
        if (end - discarded > BYTES_BETWEEN_DISCARDS) {
            EACH_MEMBER (member, packer) discard_rows_before(member->synapses, source);
            discarded = end;
        }
        end = pack_row(packer, source, end);
    }
    EACH_MEMBER (member, packer) {
        nd_list_pages(bundle, member);
        member->synapses->is_bundled = true;
        nd_drop_rows(member->synapses);
    }
    return true;
}

bool nd_make_bundle(nd_bundle *bundle, const nd_bundle_member *members, int count, int post_arrays) {
    Packer packer = {bundle, members, count, NULL, NULL};
    const int64_t synapses = outline(&packer), delays = bundle->longest_delay - bundle->shortest_delay + 1;
    bool is_made = false;
    if (delays > 1 && delays <= synapses && bundle->sources <= synapses) {
        packer.sizes = malloc((size_t)delays * sizeof *packer.sizes);
        packer.pieces = malloc((size_t)delays * sizeof *packer.pieces);
        is_made = pack_pieces(&packer, synapses, post_arrays);
    }
    free(packer.sizes);
    free(packer.pieces);
    if (!is_made) nd_free_bundle(bundle);
    return is_made;
}

void nd_free_bundle(nd_bundle *bundle) {
    nd_free(bundle->rows);
    nd_free(bundle->pieces);
    nd_free(bundle->post);
    nd_free(bundle->constants);
    *bundle = (nd_bundle){0};
}

/* ---- Lending. A member's synapses are those on its pages, and they are still in their own order. ---- */

static int64_t first_on_page(nd_piece piece, int arrays, int page) {
    const nd_paged_target *targets = nd_targets_in(piece, arrays);
    int64_t low = 0, high = piece.count;
    while (low < high) {
        const int64_t middle = (low + high) / 2;
        if (targets[middle] / ND_PAGE < page) low = middle + 1;
        else high = middle;
    }
    return low;
}

static nd_row members_share(nd_piece piece, int arrays, const nd_bundle_member *member) {
    const int end = member->first_page + nd_pages_of(member->targets);
    return (nd_row){first_on_page(piece, arrays, member->first_page), first_on_page(piece, arrays, end), 0, 0};
}

#define EACH_PIECE_OF(piece, bundle, source)                                                                           \
    for (nd_piece piece = nd_first_piece(bundle, source); piece.count != ND_NONE;                                      \
         piece = nd_piece_after(piece, (bundle)->arrays))

static int allocate_rows(nd_synapses *synapses, nd_failure *failure) {
    nd_sparse_rows *csr = &synapses->csr;
    csr->row_start = nd_allocate(failure, csr->sources + 1, sizeof *csr->row_start);
    csr->targets = nd_allocate_huge_pages(failure, synapses->count, sizeof(uint16_t));
    for (int a = 0; a < synapses->arrays; a++)
        synapses->values[a] = nd_allocate_huge_pages(failure, synapses->count, sizeof(real));
    if (csr->segment_count) {
        csr->row_segment = nd_allocate(failure, csr->sources + 1, sizeof *csr->row_segment);
        csr->segments = malloc((size_t)csr->segment_count * sizeof *csr->segments);
        if (!csr->segments) nd_fail_for_memory(failure, (double)csr->segment_count * sizeof *csr->segments);
    }
    if (!failure->kind) return 0;
    nd_drop_rows(synapses);
    return 1;
}

int nd_lend_synapses(const nd_bundle *bundle, const nd_bundle_member *member, nd_failure *failure) {
    nd_synapses *synapses = member->synapses;
    nd_sparse_rows *csr = &synapses->csr;
    if (allocate_rows(synapses, failure)) return 1;
    int64_t k = 0, segments = 0;
    for (csr->rows = 0; csr->rows < csr->sources; csr->row_start[++csr->rows] = k) {
        uint32_t delay = (uint32_t)bundle->shortest_delay;
        EACH_PIECE_OF (piece, bundle, csr->first_source + csr->rows) {
            const nd_row share = members_share(piece, bundle->arrays, member);
            const nd_paged_target *targets = nd_targets_in(piece, bundle->arrays);
            ND_EACH_SYNAPSE (n, share) {
                for (int a = 0; a < bundle->arrays; a++) synapses->values[a][k] = nd_values_in(piece, a)[n];
                ((uint16_t *)csr->targets)[k++] = (uint16_t)(targets[n] - member->first_page * ND_PAGE);
            }
            if (csr->segments && share.first < share.last)
                csr->segments[segments++] = (nd_segment){delay, (uint32_t)(share.last - share.first)};
            delay++;
        }
        if (csr->segments) csr->row_segment[csr->rows + 1] = segments;
    }
    return 0;
}

void nd_take_back_values(const nd_bundle *bundle, const nd_bundle_member *member, int array) {
    const real *values = member->synapses->values[array];
    ND_EACH_ROW (row, member->synapses)
        EACH_PIECE_OF (piece, bundle, row.source) {
            const nd_row share = members_share(piece, bundle->arrays, member);
            ND_EACH_SYNAPSE (n, share) nd_values_in(piece, array)[n] = *values++;
        }
}
