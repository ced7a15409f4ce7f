/* The device's memory. Addresses are never used twice and allocations lie apart, so a stale or stray pointer shows. */
#include "cuda_runtime.h"

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <map>

#include <sys/mman.h>

namespace {

const size_t ADDRESSES = size_t(1) << 37, USUAL_BYTES = size_t(1) << 31, ALIGNMENT = 256, PAGE = 4096;

[[noreturn]] void die(const char *why) {
    fprintf(stderr, "harness: %s\n", why);
    abort();
}

char *reserve(size_t bytes, int access) {
    return (char *)mmap(nullptr, bytes, access, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
}

inline bool lies_in(const void *place, const void *start, size_t bytes) {
    return (uintptr_t)place - (uintptr_t)start < bytes;
}

char *const memory = reserve(ADDRESSES, PROT_NONE);
/* For each stretch of ALIGNMENT bytes, how many at its start are allocated. */
uint16_t *const allocated = (uint16_t *)reserve(ADDRESSES / ALIGNMENT * sizeof(uint16_t), PROT_READ | PROT_WRITE);
size_t used = ALIGNMENT, live_bytes;
std::map<const char *, size_t> allocations;

/* The pages of a stretch of device memory are mapped while this lives. */
struct Opened {
    char *first;
    size_t bytes;
    Opened(const void *place, size_t length) : first((char *)((uintptr_t)place / PAGE * PAGE)), bytes(length + PAGE) {
        protect(PROT_READ | PROT_WRITE);
    }
    ~Opened() { protect(PROT_NONE); }
    void protect(int access) {
        if (lies_in(first, memory, ADDRESSES)) mprotect(first, bytes, access);
    }
};

void *allocate(size_t bytes) {
    const size_t room = (bytes / ALIGNMENT + 2) * ALIGNMENT;
    if (room + 2 * PAGE > ADDRESSES - used) return nullptr;
    char *start = memory + used;
    for (size_t done = 0; done < bytes; done += ALIGNMENT)
        allocated[(used + done) / ALIGNMENT] = (uint16_t)std::min(ALIGNMENT, bytes - done);
    used += room;
    live_bytes += allocations[start] = bytes;
    const Opened opened(start, bytes);
    memset(start, 0xF7, bytes);
    return start;
}

bool release(void *place) {
    const auto found = allocations.find((char *)place);
    if (found == allocations.end()) return false;
    const size_t first = found->first - memory, bytes = found->second, whole = (first + PAGE - 1) / PAGE * PAGE;
    std::fill_n(allocated + first / ALIGNMENT, bytes / ALIGNMENT + 1, 0);
    if (first + bytes > whole) madvise(memory + whole, (first + bytes - whole) / PAGE * PAGE, MADV_DONTNEED);
    live_bytes -= bytes;
    allocations.erase(found);
    return true;
}

inline bool is_allocated(const void *byte) {
    const size_t offset = (const char *)byte - memory;
    return offset % ALIGNMENT < allocated[offset / ALIGNMENT];
}

bool is_in_one_allocation(const void *place, size_t bytes) {
    auto after = allocations.upper_bound((const char *)place);
    return after != allocations.begin() && (--after, (const char *)place + bytes <= after->first + after->second);
}

} // namespace
