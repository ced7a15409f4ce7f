/* Allocation that fails with a message. */
#include "nd_support.h"

#include <stdlib.h>
#include <sys/mman.h>

enum { HUGE_PAGE = 2 << 20 };

/* calloc leaves the pages of a large array untouched, which aligned_alloc and memset would not. Its own pointer is
 * kept just before the aligned one, for nd_free. */
void *nd_allocate(nd_failure *failure, int64_t count, size_t size) {
    const double bytes = (double)count * (double)size;
    char *start = bytes < 0x1p60 ? calloc((size_t)count * size + 2 * ND_CACHE_LINE, 1) : NULL;
    if (!start) {
        nd_fail_for_memory(failure, bytes);
        return NULL;
    }
    char *aligned = start + ND_CACHE_LINE - (uintptr_t)start % ND_CACHE_LINE;
    memcpy(aligned - sizeof start, &start, sizeof start);
    return aligned;
}

void *nd_allocate_huge_pages(nd_failure *failure, int64_t count, size_t size) {
    char *memory = nd_allocate(failure, count, size);
#ifdef MADV_HUGEPAGE
    const size_t bytes = (size_t)count * size;
    if (memory && bytes > 2 * HUGE_PAGE) {
        const size_t skipped = HUGE_PAGE - (uintptr_t)memory % HUGE_PAGE;
        madvise(memory + skipped, (bytes - skipped) / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
    }
#endif
    return memory;
}

void nd_free(void *memory) {
    if (!memory) return;
    void *start;
    memcpy(&start, (char *)memory - sizeof start, sizeof start);
    free(start);
}

void nd_discard(void *memory, size_t bytes) {
    const size_t skipped = HUGE_PAGE - (uintptr_t)memory % HUGE_PAGE;
    if (bytes >= skipped + HUGE_PAGE)
        madvise((char *)memory + skipped, (bytes - skipped) / HUGE_PAGE * HUGE_PAGE, MADV_DONTNEED);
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
