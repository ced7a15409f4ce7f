/* Cuts each population into a range for each worker, so that the workers' costs are level. */
#include "nd_parallel.h"

/* Cuts one population so that each worker's load, with what it has from earlier ones, nears the mean.
 * `later` is the cost of the populations still to come that the mean takes in. */
static void cut_population(const nd_workload *work, int workers, double later, double *load) {
    double remaining = work->total_cost + later;
    for (int w = 0; w < workers; w++) remaining += load[w];
    int64_t g = 0;
    for (int w = 0; w < workers; w++) {
        const double fair = remaining / (workers - w);
        const bool takes_the_rest = w == workers - 1;
        for (; g < work->grains && (takes_the_rest || load[w] + work->cost[g] / 2 <= fair); g++)
            load[w] += work->cost[g];
        remaining -= later > 0 ? fair : load[w];
        work->bounds[w + 1] = (int32_t)(g * work->grain < work->neurons ? g * work->grain : work->neurons);
    }
}

static const nd_workload *coarsest_uncut(const nd_workload *populations, int count, int workers) {
    const nd_workload *coarsest = populations;
    double highest = -1;
    for (const nd_workload *work = populations; work < populations + count; work++) {
        const double grain_cost = work->total_cost / (double)work->grains;
        const bool is_cut = work->bounds[workers] > 0;
        if (is_cut || !(grain_cost > highest)) continue;
        coarsest = work;
        highest = grain_cost;
    }
    return coarsest;
}

/* The populations with the coarsest grains go first, so that the finer ones can level the rest. */
void nd_split(const nd_workload *populations, int count, int workers, bool keep_whole, double *load) {
    double later = 0;
    for (int b = 0; keep_whole && b < count; b++) later += populations[b].total_cost;
    for (int done = 0; done < count; done++) {
        const nd_workload *next = coarsest_uncut(populations, count, workers);
        later = fmax(0, later - next->total_cost);
        cut_population(next, workers, later, load);
    }
}
