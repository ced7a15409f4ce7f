/* Loops over synapses. Each calls `body` with the number and the source of this thread's synapses. */
#ifndef ND_SYNAPSES_CUH
#define ND_SYNAPSES_CUH

#include "nd_neurons.cuh"

#pragma GCC visibility push(hidden)

/* ---- All synapses ---- */

/* The compiler drops the search for a source that `body` does not use. */
template <typename Body> ND_DEVICE void nd_each_synapse(nd_self *self, int64_t, Body body) {
    ND_STRIDE (k, self->stored.count) body(k, nd_source_of(&self->stored, k));
}

template <typename Body> ND_DEVICE void nd_along_column(const nd_synapses *synapses, int32_t neuron, Body body) {
    ND_EACH_INCOMING (slot, synapses, neuron) body(nd_synapse_in(synapses, slot), nd_source_in(synapses, slot));
}

/* A thread for each target, which first calls `clear` for each of its elements. */
template <typename Clear, typename Body>
ND_DEVICE void nd_each_term(nd_self *self, int64_t step, Clear clear, Body body) {
    nd_each_cell(self, step, [&](int32_t, int32_t neuron) {
        for (int32_t c = 0; c < self->neurons.layout.compartments; c++)
            clear(nd_element(self->neurons.layout, neuron, c));
        nd_along_column(&self->stored, neuron, body);
    });
}

/* A thread for each target, if that has just had the event. */
template <typename Body> ND_DEVICE void nd_each_incoming_in_order(nd_self *self, int64_t step, int event, Body body) {
    nd_each_fired(self, step, event, [&](int32_t, int32_t neuron) { nd_along_column(&self->stored, neuron, body); });
}

/* ---- Recording ---- */

template <int array> ND_DEVICE double nd_stored_in_synapse(nd_self *self, nd_place at) {
    return self->own[array][at.synapse];
}

template <nd_device_formula *formula>
ND_DEVICE void nd_record_synapses(nd_self *self, int64_t step, int nth, int array) {
    const nd_device_recorder *recorder = &self->recorders[nth];
    double *row = nd_sample_row(recorder, step);
    ND_STRIDE (n, row ? recorder->columns : 0) {
        const nd_chosen_synapse chosen =
            recorder->chosen ? recorder->chosen[n]
                             : nd_chosen_synapse{n, nd_host_position(&self->stored, n), nd_source_of(&self->stored, n)};
        nd_place at = nd_place_of_synapse(self, chosen.synapse, chosen.source, step);
        at.array = array;
        row[chosen.column] = formula(self, at);
    }
}

/* ---- The synapses that events reach ---- */

/* Gives the sum, to be watched. */
ND_DEVICE real nd_add_atomically(real *to, real amount) { return atomicAdd(to, amount) + amount; }

/* Notes where this step's events end in their log. One thread does so, in a stage in which none are logged. */
ND_DEVICE void nd_close_log(nd_self *self, int64_t step, int event) {
    if (nd_thread()) return;
    const nd_event_log log = self->logs[event];
    const unsigned long long count = *log.count;
    if (count - log.ends[(step - log.longest_delay) & (log.slots - 1)] > log.capacity)
        nd_raise_fault(self, ND_TOO_MANY_EVENTS, 0, 0, step);
    log.ends[(step + 1) & (log.slots - 1)] = count;
}

/* Some neighbouring slots of a row or a column. */
struct nd_piece_of_row {
    int64_t first;
    int32_t count, neuron;
    uint64_t key, first_letter;
};

struct nd_team_way {
    nd_way way;
    unsigned long long first, end; /* the events in the log whose age is among the way's delays */
    nd_piece_of_row pieces[ND_THREADS];
};

static __shared__ nd_team_way nd_way_here;

ND_DEVICE void nd_share_way(int64_t stamp) {
    const nd_way *way = &nd_here.launch.ways[nd_here.member.number];
    nd_copy_together<uint4>(&nd_way_here.way, way);
    __syncthreads();
    if (threadIdx.x == 0) {
        const nd_event_log &log = nd_way_here.way.log;
        const int64_t shortest = nd_way_here.way.shortest_delay;
        nd_way_here.first = log.ends[(stamp - nd_way_here.way.longest_delay - 1) & (log.slots - 1)];
        nd_way_here.end = shortest ? log.ends[(stamp - shortest) & (log.slots - 1)] : *log.count;
    }
    __syncthreads();
}

/* The piece number `nth` of the slots first .. last - 1. */
ND_DEVICE nd_piece_of_row nd_cut(int64_t first, int64_t last, int64_t nth, int32_t neuron) {
    const int64_t length = nd_way_here.way.piece_length, start = first + nth * length;
    const int64_t count = last - start < length ? last - start : length;
    return {start, (int32_t)(count > 0 ? count : 0), neuron, 0, 0};
}

/* Each lane looks up one piece for one event, with `find(neuron, delay, nth)`. It goes through a very short piece by
 * itself. The warp then takes the others in turn, so that its loads coalesce. Events are dealt to the warps first and
 * to their lanes next, so that few events keep many warps busy.
 *
 * A synapse goes to the same thread each time this is called in a step. */
template <typename Find, typename Body> ND_DEVICE void nd_each_piece(int64_t step, Find find, Body body) {
    enum { VERY_SHORT = 2 };
    nd_share_way(step + 1);
    const nd_way &way = nd_way_here.way;
    nd_piece_of_row *of_warp = nd_way_here.pieces + (threadIdx.x - nd_lane());
    const int64_t items = (int64_t)(nd_way_here.end - nd_way_here.first) * way.pieces;
    const int64_t warps = nd_all_threads() / ND_WARP;
    for (int64_t round = nd_thread() / ND_WARP; round < items; round += warps * ND_WARP) {
        nd_piece_of_row piece = {};
        if (const int64_t item = round + nd_lane() * warps; item < items) {
            const nd_logged_event event =
                way.log.events[(nd_way_here.first + item / way.pieces) & (way.log.capacity - 1)];
            piece = find(event.neuron, (int64_t)((uint32_t)(step + 1) - event.stamp), item % way.pieces);
        }
        uint32_t left = __ballot_sync(ND_WHOLE_WARP, piece.count > VERY_SHORT);
        if (piece.count > VERY_SHORT) {
            of_warp[nd_lane()] = piece;
            piece.count = 0;
        }
        __syncwarp();
        for (int first = 0, stride = 1;; first = nd_lane(), stride = ND_WARP, left &= left - 1) {
            for (int32_t n = first; n < piece.count; n += stride) body(piece, n);
            if (!left) break;
            piece = of_warp[__ffs((int)left) - 1];
        }
        __syncwarp();
    }
    __syncthreads(); /* before the team's next job shares the way again */
}

ND_DEVICE nd_piece_of_row nd_arriving_piece(int32_t neuron, int64_t delay, int64_t nth) {
    const nd_row row = nd_segment_with(&nd_way_here.way.rows, neuron, delay);
    return nd_cut(row.first, row.last, nth, neuron);
}

template <typename Body> ND_DEVICE void nd_arrive(const nd_piece_of_row &piece, int32_t n, Body body) {
    const nd_synapses *rows = &nd_way_here.way.rows;
    const int64_t slot = piece.first + n;
    const bool leads_on = nd_is_pathway(rows);
    body(leads_on ? nd_synapse_on(rows, slot) : slot,
         leads_on ? nd_source_on(rows, nd_row{0, 0, piece.neuron, 0}, slot) : piece.neuron);
}

/* The synapses at which an event arrives. */
template <typename Body> ND_DEVICE void nd_each_arrival(nd_self *, int64_t step, Body body) {
    nd_each_piece(
        step, [](int32_t neuron, int64_t delay, int64_t nth) { return nd_arriving_piece(neuron, delay, nth); },
        [&](const nd_piece_of_row &piece, int32_t n) { nd_arrive(piece, n, body); });
}

/* The incoming synapses of the neurons that have just had the event. */
template <typename Body> ND_DEVICE void nd_each_incoming(nd_self *self, int64_t step, Body body) {
    const nd_synapses *synapses = &self->stored;
    nd_each_piece(
        step,
        [&](int32_t neuron, int64_t, int64_t nth) {
            return nd_cut(nd_first_slot(synapses, neuron), nd_first_slot(synapses, neuron + 1), nth, neuron);
        },
        [&](const nd_piece_of_row &piece, int32_t n) {
            body(nd_synapse_in(synapses, piece.first + n), nd_source_in(synapses, piece.first + n));
        });
}

#pragma GCC visibility pop

#endif
