/* The check at each of a kernel's accesses to memory. The compiler's -fsanitize=thread puts in the calls.
 *
 * Two accesses to one address race if one writes, they are not both atomic, and nothing orders them: the same thread, a
 * barrier of their block or warp, the end of a launch, or a fence in each. A table keeps the latest accesses to each
 * address, so the order in which the threads ran does not matter. Two addresses may share an entry, and a race at one
 * can then go unseen.
 */
#include "threads.hpp"

#include <unordered_map>

/* What a kernel has done, over all its launches. Accesses are those to the device's global memory, of up to 16 bytes.
 */
struct Count {
    const void *kernel;
    long launches, blocks, accesses;
    long most_of_a_block, most_of_a_thread; /* in one launch */
};

extern "C" {
__attribute__((visibility("default"))) Count harness_counts[256]; /* in the order of their first launches */
extern const char __ehdr_start[] __attribute__((visibility("hidden"))), _end[] __attribute__((visibility("hidden")));
}

namespace {

/* ---- Counts ---- */

Count *count;
long of_thread[MOST_THREADS];
uint64_t launch_began;
std::unordered_map<uint64_t, uint64_t> fences; /* the moment of each thread's last one */

void begin_launch() {
    for (count = harness_counts; count->kernel && count->kernel != launch.kernel;)
        if (++count == std::end(harness_counts)) die("there are too many kernels to count");
    count->kernel = launch.kernel;
    count->launches++;
    launch_began = ++moment;
    if (!fences.empty()) fences.clear();
}

void end_block() {
    long accesses = 0;
    for (unsigned thread = 0; thread < launch.block.x; thread++) {
        count->most_of_a_thread = std::max(count->most_of_a_thread, of_thread[thread]);
        accesses += std::exchange(of_thread[thread], 0);
    }
    count->blocks++;
    count->accesses += accesses;
    count->most_of_a_block = std::max(count->most_of_a_block, accesses);
}

/* ---- Races ---- */

enum Kind { READ, WRITE, ATOMIC };

struct Access {
    uint64_t moment : 44, thread : 20;
    uint32_t block;
} __attribute__((packed));

struct alignas(64) Entry {
    const void *address;
    Access write, atomic, reads[2]; /* the latter by two threads, since one may be the next to write */
};

const int ENTRY_BITS = 16;
Entry entries[1 << ENTRY_BITS], shared_entries[1 << 12];

inline uint64_t number_of(uint64_t block, uint64_t thread) { return block * MOST_THREADS + thread; }

bool is_fenced(Access earlier) {
    const auto own = fences.find(number_of(blockIdx.x, threadIdx.x)),
               other = fences.find(number_of(earlier.block, earlier.thread));
    return own != fences.end() && other != fences.end() && earlier.moment < other->second &&
           earlier.moment < own->second;
}

/* Shared memory is new in each block. */
inline bool is_ordered(Access earlier, bool is_shared) {
    if (earlier.moment < (is_shared ? block_began : launch_began)) return true;
    if (earlier.block != blockIdx.x) return is_fenced(earlier);
    if (earlier.moment < block_synchronised || earlier.thread == threadIdx.x) return true;
    const bool in_this_warp = earlier.thread / WARP == threadIdx.x / WARP;
    return (in_this_warp && earlier.moment < warps[threadIdx.x / WARP].synchronised) || is_fenced(earlier);
}

inline void look_for_a_race(const void *place, Kind kind, bool is_shared) {
    Entry &entry = is_shared ? shared_entries[(uintptr_t)place / 4 % std::size(shared_entries)]
                             : entries[(uintptr_t)place * 0x9E3779B97F4A7C15u >> (64 - ENTRY_BITS)];
    if (entry.address != place) entry = {place, {}, {}, {}};
    const auto require = [&](Access earlier) {
        if (is_ordered(earlier, is_shared)) return;
        die(earlier.block == blockIdx.x ? "two threads of a block race for one place in memory"
                                        : "two blocks race for one place in memory");
    };
    require(entry.write);
    if (kind != ATOMIC) require(entry.atomic);
    if (kind != READ) require(entry.reads[0]), require(entry.reads[1]);
    const Access own = {moment, threadIdx.x, blockIdx.x};
    if (kind == READ && (entry.reads[0].thread != own.thread || entry.reads[0].block != own.block))
        entry.reads[1] = entry.reads[0];
    (kind == READ ? entry.reads[0] : kind == WRITE ? entry.write : entry.atomic) = own;
}

inline void require_on_device(const void *place, size_t bytes) {
    if (!lies_in(place, memory, ADDRESSES) || !is_allocated(place) || !is_allocated((const char *)place + bytes - 1))
        die("a kernel went outside its allocations");
    of_thread[threadIdx.x]++;
}

/* A kernel's own variables are on its fiber's stack, and its shared ones in this library's data. */
inline void check(const void *place, size_t bytes, Kind kind) {
    if (!current || lies_in(place, current->stack, STACK_BYTES)) return;
    const bool is_shared = lies_in(place, __ehdr_start, _end - __ehdr_start);
    if (!is_shared && !lies_in(place, memory, ADDRESSES)) die("a kernel touched the host's memory");
    if (!is_shared) require_on_device(place, bytes);
    look_for_a_race(place, kind, is_shared);
}

/* A structure goes in the widest words that its address and size allow. */
void check_range(const char *place, size_t bytes, Kind kind) {
    if (!current || lies_in(place, current->stack, STACK_BYTES) || lies_in(place, &launch, sizeof launch)) return;
    const size_t bits = (uintptr_t)place | bytes | 8, word = bits & -bits;
    for (size_t done = 0; done < bytes; done += word) check(place + done, word, kind);
}

template <typename T, typename Combine> T atomically(T *place, Combine combine) {
    require_on_device(place, sizeof *place);
    look_for_a_race(place, ATOMIC, false);
    return std::exchange(*place, combine(*place));
}

} // namespace

#define HOOK extern "C" __attribute__((visibility("hidden"))) void
#define HOOKS(size)                                                                                                    \
    HOOK __tsan_read##size(const void *place) { check(place, size, READ); }                                            \
    HOOK __tsan_write##size(const void *place) { check(place, size, WRITE); }
HOOKS(1)
HOOKS(2)
HOOKS(4)
HOOKS(8)
HOOKS(16)
HOOK __tsan_read_range(const char *place, size_t bytes) { check_range(place, bytes, READ); }
HOOK __tsan_write_range(const char *place, size_t bytes) { check_range(place, bytes, WRITE); }
HOOK __tsan_init() {}

ulonglong2 &ulonglong2::operator=(const ulonglong2 &other) {
    check(&other, sizeof other, READ);
    check(this, sizeof other, WRITE);
    x = other.x, y = other.y;
    return *this;
}

void __threadfence() { fences[number_of(blockIdx.x, threadIdx.x)] = ++moment; }

typedef unsigned long long Word;

Word __ldcg(const Word *place) {
    return atomically((Word *)place, [](Word old) { return old; });
}

#define DEFINE_ATOMIC(name, T, result)                                                                                 \
    T name(T *place, T value) {                                                                                        \
        return atomically(place, [=](T old) { return (void)old, result; });                                            \
    }
DEFINE_ATOMIC(atomicAdd, int, old + value)
DEFINE_ATOMIC(atomicAdd, float, old + value)
DEFINE_ATOMIC(atomicAdd, double, old + value)
DEFINE_ATOMIC(atomicAdd, Word, old + value)
DEFINE_ATOMIC(atomicExch, int, value)
DEFINE_ATOMIC(atomicExch, unsigned, value)
DEFINE_ATOMIC(atomicMin, Word, std::min(old, value))
