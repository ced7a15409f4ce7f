/* What a thread knows of its work: its place in its team, the step, and `self`. And how it raises the alarm.
 *
 * The model's file first defines ND_MOST_ARRAYS and ND_MOST_EVENTS, of any one block, and ND_IN_REGISTERS.
 *
 * No result depends on the order in which threads run. In a stage, a value is written by one thread alone, in the
 * CPU's order, or else all threads add the same number to it.
 */
#ifndef ND_TEAM_CUH
#define ND_TEAM_CUH

#include <cuda_runtime.h>

#include "nd_cuda.h"

/* The device gets its own copy of these. */
#include "../support/propagator.c"
#include "../support/random.c"

#include "../support/nd_propagator_table.h"

#pragma GCC visibility push(hidden)

#define ND_DEVICE static inline __device__ __attribute__((always_inline))
#define ND_WHOLE_WARP 0xFFFFFFFFu

/* ---- What a thread block keeps in shared memory, so that its threads need not each load it ---- */

struct alignas(16) nd_shared_block : nd_part, nd_device_part {
    real *own[ND_MOST_ARRAYS], *pre[ND_MOST_ARRAYS], *post[ND_MOST_ARRAYS];
};
static_assert(sizeof(nd_shared_block) == (sizeof(nd_device_block) + 3 * ND_MOST_ARRAYS * sizeof(real *) + 15) / 16 * 16,
              "the host lays it out as C does");

struct nd_situation {
    nd_launch launch;
    nd_member member;
    nd_calendar calendar;
    bool is_halted;
};

static __shared__ nd_situation nd_here;
static __shared__ nd_shared_block nd_block_here;

/* The threads of a block copy it together. A barrier must follow. */
template <typename Word, typename T> ND_DEVICE void nd_copy_together(T *to, const T *from) {
    static_assert(sizeof(T) % sizeof(Word) == 0, "it is copied in whole words");
    for (unsigned n = threadIdx.x; n < sizeof(T) / sizeof(Word); n += ND_THREADS)
        ((Word *)to)[n] = ((const Word *)from)[n];
}

ND_DEVICE void nd_share_block(int block) {
    nd_copy_together<uint4>(&nd_block_here, (const nd_shared_block *)nd_here.launch.blocks + block);
    __syncthreads();
}

/* The first step of this launch. */
ND_DEVICE int64_t nd_step() { return nd_here.calendar.step + (ND_IN_REGISTERS ? 0 : nd_here.launch.steps); }

/* False if the run has ended. Another thread may be raising the alarm for this very step, which changes nothing. */
ND_DEVICE bool nd_begin(const nd_launch &launch) {
    if (threadIdx.x == 0) {
        nd_here.launch = launch;
        nd_here.member = launch.members[blockIdx.x];
        nd_here.calendar = launch.progress->calendar;
        nd_here.is_halted = __ldcg(&launch.progress->alarm.step) < (unsigned long long)nd_step();
    }
    __syncthreads();
    if (nd_here.is_halted) return false;
    nd_share_block(nd_here.member.block);
    return true;
}

/* Makes `self` another block, whose neurons or targets the team has too. */
ND_DEVICE void nd_turn_to(int block) {
    __syncthreads();
    nd_share_block(block);
}

ND_DEVICE int nd_lane() { return (int)(threadIdx.x % ND_WARP); }
ND_DEVICE int64_t nd_thread() { return (int64_t)nd_here.member.rank * ND_THREADS + threadIdx.x; }
ND_DEVICE int64_t nd_all_threads() { return (int64_t)nd_here.member.size * ND_THREADS; }
#define ND_STRIDE(n, count) for (int64_t n = nd_thread(); n < (count); n += nd_all_threads())

/* ---- self ---- */

enum { ND_CROSSED = 1, ND_FIRED }; /* a neuron's mark: the event's condition holds, or the event has happened */

#if ND_IN_REGISTERS

/* Stands for an array of which a thread needs only its own element. */
template <typename T> struct nd_register {
    T value;
    __device__ T &operator[](int32_t) { return value; }
};

/* One neuron. Every index into these is a constant, so that the compiler keeps them in registers. */
struct nd_self : nd_part, nd_device_part {
    nd_register<real> own[ND_MOST_ARRAYS];
    nd_register<int64_t> refractory_until;
    uint8_t marks[ND_MOST_EVENTS];
    int64_t last_step; /* after which it does nothing, since it has raised the alarm */
};

ND_DEVICE uint8_t &nd_mark(nd_self *self, int event, int32_t) { return self->marks[event]; }
ND_DEVICE bool nd_goes_on(const nd_self *self, int64_t step) { return step <= self->last_step; }
ND_DEVICE void nd_end_with(nd_self *self, int64_t step) { self->last_step = step; }

/* False in a warp without neurons. Arrays are padded, so the other warps load whole. */
template <int... arrays> ND_DEVICE bool nd_load_neuron(nd_self *self) {
    const int64_t i = nd_thread();
    if (i - nd_lane() >= nd_block_here.neurons.last) return false;
    *(nd_part *)self = nd_block_here;
    *(nd_device_part *)self = nd_block_here;
    self->neurons.layout =
        nd_layout{self->neurons.last, 1, ND_TILE, ND_TILE}; /* as it was, but known to the compiler */
    ((self->own[arrays].value = nd_block_here.own[arrays][i]), ...);
    self->refractory_until.value = nd_block_here.refractory_until[i];
    for (int event = 0; event < ND_MOST_EVENTS; event++) self->marks[event] = 0;
    self->last_step = INT64_MAX;
    return true;
}

template <int... arrays> ND_DEVICE void nd_store_neuron(const nd_self *self) {
    const int64_t i = nd_thread();
    ((nd_block_here.own[arrays][i] = self->own[arrays].value), ...);
    nd_block_here.refractory_until[i] = self->refractory_until.value;
}

#define ND_EACH_STEP(step) for (int64_t step = nd_step(), nd_end = step + nd_here.launch.steps; step < nd_end; step++)

#else

typedef const nd_shared_block nd_self;

ND_DEVICE uint8_t &nd_mark(nd_self *self, int event, int32_t neuron) {
    return self->marks[(int64_t)event * self->neurons.last + neuron];
}
ND_DEVICE bool nd_goes_on(nd_self *, int64_t) { return true; }
ND_DEVICE void nd_end_with(nd_self *, int64_t) {}

#endif

typedef double nd_device_formula(nd_self *self, nd_place at);

/* ---- The alarm ---- */

ND_DEVICE void nd_raise_alarm(nd_self *self, int64_t step) {
    atomicMin(&nd_here.launch.progress->alarm.step, (unsigned long long)step);
    nd_end_with(self, step);
}

ND_DEVICE void nd_watch(nd_self *self, int64_t step, real value) {
    if (!isfinite(value)) nd_raise_alarm(self, step);
}

ND_DEVICE void nd_watch_for_nan(nd_self *self, int64_t step, real value) {
    if (value != value) nd_raise_alarm(self, step);
}

ND_DEVICE void nd_raise_fault(nd_self *self, int fault, double first, double second, int64_t step) {
    nd_alarm *alarm = &nd_here.launch.progress->alarm;
    if (!atomicAdd(&alarm->faults, 1)) {
        alarm->block = self->block;
        alarm->fault = fault;
        alarm->shown[0] = first;
        alarm->shown[1] = second;
    }
    nd_raise_alarm(self, step);
}

ND_DEVICE void nd_trip(nd_self *self, int guard, int32_t element, int64_t step) {
    const unsigned long long when = (unsigned long long)(step - nd_here.calendar.first_step) << ND_PLACE_BITS;
    atomicMin(&nd_here.launch.findings[self->block], when | nd_place_of_trip(self->neurons.layout, element, guard));
}

/* The run ends with the step before this one, so that is the last whose kernels do anything. */
template <nd_device_formula *condition> ND_DEVICE void nd_test_stop(nd_self *self, int64_t step) {
    nd_place at = {};
    at.step = step;
    if (nd_thread() || step <= nd_here.calendar.run_start || !condition(self, at)) return;
    nd_here.launch.progress->alarm.has_stopped = 1;
    nd_raise_alarm(self, step - 1);
}

#pragma GCC visibility pop

#endif
