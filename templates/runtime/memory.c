/* Allocation that fails with a message, and the estimate that comes before it. */
#include "nd_runtime.h"

#include <stdio.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

enum { HUGE_PAGE = 2 << 20 };

/* calloc leaves the pages of a large block untouched, which aligned_alloc and memset would not. */
void *nd_allocate(nd_sim *sim, const nd_part *part, int64_t count, size_t size) {
    const double bytes = (double)count * (double)size;
    char *block = bytes < 0x1p60 ? calloc((size_t)count * size + 2 * ND_CACHE_LINE, 1) : NULL;
    if (!block) return nd_fail_for_memory(sim, part, bytes), NULL;
    char *aligned = block + ND_CACHE_LINE - (uintptr_t)block % ND_CACHE_LINE;
    memcpy(aligned - sizeof block, &block, sizeof block);
#ifdef MADV_HUGEPAGE
    if (part && bytes > 2 * HUGE_PAGE) { /* rows are read at random, so small pages would miss the TLB */
        const size_t skipped = HUGE_PAGE - (uintptr_t)aligned % HUGE_PAGE;
        madvise(aligned + skipped, ((size_t)bytes - skipped) / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
    }
#endif
    return aligned;
}

void nd_free(void *memory) {
    if (!memory) return;
    void *block;
    memcpy(&block, (char *)memory - sizeof block, sizeof block);
    free(block);
}

bool nd_reserve(nd_sim *sim, const nd_part *part, nd_list *list, int64_t count, size_t size) {
    if (count <= list->capacity) return true;
    const int64_t capacity = count + count / 2 + 16;
    char *items = realloc(list->items, (size_t)capacity * size);
    if (!items) return !nd_fail_for_memory(sim, part, (double)capacity * (double)size);
    list->items = items;
    list->capacity = capacity;
    return true;
}

void nd_release(nd_list *list) {
    free(list->items);
    *list = (nd_list){0};
}

/* The number after `label` in a file of the kernel's, or infinity. */
static double read_figure(const char *path, const char *label) {
    FILE *file = fopen(path, "r");
    double figure = INFINITY;
    char line[256];
    while (file && fgets(line, sizeof line, file))
        if (!strncmp(line, label, strlen(label)) && sscanf(line + strlen(label), "%lf", &figure) == 1) break;
    if (file) fclose(file);
    return figure;
}

double nd_available_memory(void) {
    double bytes = (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);
    bytes =
        fmin(bytes, 1024 * (read_figure("/proc/meminfo", "MemAvailable:") + read_figure("/proc/meminfo", "SwapFree:")));
    bytes = fmin(bytes, read_figure("/sys/fs/cgroup/memory.max", ""));
    return fmin(bytes, read_figure("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""));
}

int nd_check_memory(nd_sim *sim, double bytes) {
    if (bytes < 5e7) return 0;
    double available = nd_available_memory() / sim->ranks_on_machine;
    struct rlimit limit;
    if (!getrlimit(RLIMIT_AS, &limit)) available = fmin(available, (double)limit.rlim_cur);
    if (bytes <= available) return 0;
    return nd_fail(sim, NULL, ND_NO_MEMORY, 0,
                   "the network needs about %.1f GB of memory%s, but %.1f GB is available\n"
                   "  hint: make it smaller, use single precision, or spread it over machines with MPI",
                   bytes / 1e9, sim->ranks > 1 ? " on each rank" : "", available / 1e9);
}
