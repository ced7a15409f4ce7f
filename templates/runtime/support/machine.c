/* What the machine offers: its vector instructions, its clock and its memory. */
#include "nd_support.h"

#include <stdio.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>
#if ND_VECTOR_BYTES > 16
#include <cpuid.h>
#endif

#ifndef ND_SYSTEM_ROOT
#define ND_SYSTEM_ROOT "" /* under which the control groups are found */
#endif

/* This asks the processor itself, since __builtin_cpu_supports finds nothing under zig's linker. */
int nd_runs_here(void) {
#if ND_VECTOR_BYTES > 16
    unsigned a, features, c, d;
    return __get_cpuid_count(7, 0, &a, &features, &c, &d) &&
           features & (ND_VECTOR_BYTES == 64 ? bit_AVX512DQ : bit_AVX2);
#else
    return 1;
#endif
}

double nd_clock(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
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

/* The lowest limit of a control group and of those above it. It uses up `group`, which is a path such as /a/b. */
static double limit_of_group(const char *mount, char *group, const char *file) {
    double bytes = INFINITY;
    for (;;) {
        char path[1200];
        snprintf(path, sizeof path, "%s%s/%s", mount, group, file);
        bytes = fmin(bytes, read_figure(path, ""));
        char *last = strrchr(group, '/');
        if (!last) return bytes;
        *last = 0;
    }
}

/* Slurm and containers put a process in a nested group. A line of its list is "0::/a/b", or in version 1 of control
 * groups "4:memory:/a/b". */
static double limit_of_own_groups(void) {
    FILE *list = fopen(ND_SYSTEM_ROOT "/proc/self/cgroup", "r");
    double bytes = INFINITY;
    char line[1024];
    while (list && fgets(line, sizeof line, list)) {
        line[strcspn(line, "\n")] = 0;
        char *controllers = strchr(line, ':'), *group = controllers ? strchr(++controllers, ':') : NULL;
        if (!group) continue;
        *group++ = 0;
        if (!*controllers) bytes = fmin(bytes, limit_of_group(ND_SYSTEM_ROOT "/sys/fs/cgroup", group, "memory.max"));
        else if (strstr(controllers, "memory"))
            bytes = fmin(bytes, limit_of_group(ND_SYSTEM_ROOT "/sys/fs/cgroup/memory", group, "memory.limit_in_bytes"));
    }
    if (list) fclose(list);
    return bytes;
}

ND_RARE double nd_available_memory(void) {
    double bytes = (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);
    bytes =
        fmin(bytes, 1024 * (read_figure("/proc/meminfo", "MemAvailable:") + read_figure("/proc/meminfo", "SwapFree:")));
    return fmin(bytes, limit_of_own_groups());
}

int nd_check_memory(nd_failure *failure, double bytes, int ranks, int ranks_on_machine) {
    if (bytes < 5e7) return 0; /* asking would take longer than building */
    double available = nd_available_memory() / ranks_on_machine;
    struct rlimit limit;
    if (!getrlimit(RLIMIT_AS, &limit)) {
        const double mapped = 1024 * read_figure("/proc/self/status", "VmSize:");
        available = fmin(available, (double)limit.rlim_cur - (isfinite(mapped) ? mapped : 0));
    }
    if (bytes <= available) return 0;
    return nd_fail(failure, ND_NO_MEMORY, 0,
                   "the network needs about %.1f GB of memory%s, but %.1f GB is available\n"
                   "  hint: make it smaller, use single precision, or spread it over machines with MPI",
                   bytes / 1e9, ranks > 1 ? " on each rank" : "", available / 1e9);
}
