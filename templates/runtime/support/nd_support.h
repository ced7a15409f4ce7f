/* support/ knows nothing of neurons: failures, memory, the machine, bitmaps, and numerical functions. */
#ifndef ND_SUPPORT_H
#define ND_SUPPORT_H

#include <string.h>

#include "nd_basics.h"
#include "nd_bitmap.h"
#include "nd_failure.h"
#include "nd_functions.h"
#include "nd_lanes.h"
#include "nd_random.h"

/* machine.c. The host calls these too. */
int nd_runs_here(void);
double nd_available_memory(void);

#pragma GCC visibility push(hidden)

/* ---- machine.c ---- */

double nd_clock(void); /* in seconds */
/* Fails if this rank's part of the machine's memory is less than `bytes`. */
int nd_check_memory(nd_failure *failure, double bytes, int ranks, int ranks_on_machine);

/* ---- memory.c ---- */

enum { ND_HUGE_PAGE = 2 << 20 };

/* Zeroed memory that starts at a cache line, or NULL. One more line may be read past its end. */
void *nd_allocate(nd_failure *failure, int64_t count, size_t size);
/* The same for a large array that is read at random, where small pages would miss the TLB. */
void *nd_allocate_huge_pages(nd_failure *failure, int64_t count, size_t size);
/* Room for many arrays of neurons, each of nd_staggered_bytes. Spikes reach those at random, so huge pages pay early.
 */
void *nd_allocate_for_neurons(nd_failure *failure, int64_t bytes);
/* More than `bytes`, and an odd number of cache lines, so that the entries i of neighbouring arrays do not compete for
 * one set of the cache. */
static inline int64_t nd_staggered_bytes(int64_t bytes) { return ((bytes / ND_CACHE_LINE + 1) | 1) * ND_CACHE_LINE; }
void nd_free(void *memory);
/* Gives the start of an array back to the system. It will not be read again. */
void nd_discard(void *memory, size_t bytes);
/* An array that grows. */
typedef struct {
    void *items;
    int64_t count, capacity;
} nd_list;

/* Makes room for `count` items in all. */
int nd_reserve(nd_failure *failure, nd_list *list, int64_t count, size_t size);
void nd_release(nd_list *list);

#pragma GCC visibility pop

#endif
