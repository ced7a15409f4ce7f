/* Allocation that fails with a message. */
#include "nd_support.h"

#include <stdlib.h>
#include <sys/mman.h>

/* This stands just before an array. */
typedef struct {
    void *start;
    size_t mapped; /* bytes, or 0 if they came from calloc */
} Origin;

static void *with_origin(char *array, Origin origin) {
    memcpy(array - sizeof origin, &origin, sizeof origin);
    return array;
}

/* calloc leaves the pages of a large array untouched, which aligned_alloc and memset would not. */
void *nd_allocate(nd_failure *failure, int64_t count, size_t size) {
    const double bytes = (double)count * (double)size;
    char *start = bytes < 0x1p60 ? calloc((size_t)count * size + 2 * ND_CACHE_LINE, 1) : NULL;
    if (!start) {
        nd_fail_for_memory(failure, bytes);
        return NULL;
    }
    return with_origin(start + ND_CACHE_LINE - (uintptr_t)start % ND_CACHE_LINE, (Origin){start, 0});
}

/* The last page is a huge one if the array fills half of it. Arrays start at different places in their first page, or
 * their entries k would compete for one set of the cache. */
void *nd_allocate_huge_pages(nd_failure *failure, int64_t count, size_t size) {
#ifdef MADV_HUGEPAGE
    const double wanted = (double)count * (double)size;
    if (wanted > ND_HUGE_PAGE / 2 && wanted < 0x1p60) {
        const size_t bytes = (size_t)count * size, mapped = bytes + 2 * ND_HUGE_PAGE;
        char *start = mmap(NULL, mapped, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (start != MAP_FAILED) {
            char *page = start + ND_HUGE_PAGE - (uintptr_t)start % ND_HUGE_PAGE;
            madvise(page, (bytes + ND_HUGE_PAGE / 2) / ND_HUGE_PAGE * ND_HUGE_PAGE, MADV_HUGEPAGE);
            return with_origin(page + ND_CACHE_LINE * (1 + (uintptr_t)page / ND_HUGE_PAGE % 61),
                               (Origin){start, mapped});
        }
    }
#endif
    return nd_allocate(failure, count, size);
}

void *nd_allocate_for_neurons(nd_failure *failure, int64_t bytes) {
    enum { WITHIN_THE_TLB = 128 << 10 };
    if (bytes < WITHIN_THE_TLB) return nd_allocate(failure, bytes, 1);
    return nd_allocate_huge_pages(failure, bytes > ND_HUGE_PAGE ? bytes : ND_HUGE_PAGE, 1);
}

void nd_free(void *memory) {
    if (!memory) return;
    Origin origin;
    memcpy(&origin, (char *)memory - sizeof origin, sizeof origin);
    if (origin.mapped) munmap(origin.start, origin.mapped);
    else free(origin.start);
}

void nd_discard(void *memory, size_t bytes) {
    const size_t skipped = ND_HUGE_PAGE - (uintptr_t)memory % ND_HUGE_PAGE;
    if (bytes >= skipped + ND_HUGE_PAGE)
        madvise((char *)memory + skipped, (bytes - skipped) / ND_HUGE_PAGE * ND_HUGE_PAGE, MADV_DONTNEED);
}

int nd_reserve(nd_failure *failure, nd_list *list, int64_t count, size_t size) {
    if (count <= list->capacity) return 0;
    const int64_t capacity = count + count / 2 + 16;
    void *items = realloc(list->items, (size_t)capacity * size);
    if (!items) return nd_fail_for_memory(failure, (double)capacity * (double)size);
    list->items = items;
    list->capacity = capacity;
    return 0;
}

void nd_release(nd_list *list) {
    free(list->items);
    *list = (nd_list){0};
}
