/* Threads that wait for each other at every step are slower than one as soon as another program takes a
 * core. So unless the user chose their number, a run tries the other way for a moment now and then, and
 * keeps the faster. The longer one way keeps winning, the rarer the trials. */
#include "nd_runtime.h"

void nd_run_at_best_pace(nd_sim *sim, int64_t last_step, double deadline) {
    const double slice = 0.02, trial_slice = 0.004;
    nd_pace *pace = &sim->pace;
    const double start = nd_clock();
    const bool trial = pace->trial_seconds > 0 || pace->next_trial <= 0;
    const int64_t first = sim->step;
    nd_run_slice(sim, last_step, fmin(deadline, start + (trial ? trial_slice : slice)),
                 pace->alone != trial ? 1 : sim->threads);
    const double seconds = nd_clock() - start, steps = (double)(sim->step - first);
    if (!trial) {
        const double memory = exp(-seconds / slice);
        pace->seconds = memory * pace->seconds + seconds;
        pace->steps = memory * pace->steps + steps;
        pace->next_trial -= seconds;
        const bool slowed = pace->seconds > slice && pace->seconds / pace->steps > 1.5 * pace->rival_seconds_per_step;
        if (slowed) pace->next_trial = 0;
        return;
    }
    pace->trial_steps += steps;
    if ((pace->trial_seconds += seconds) < trial_slice) return;
    const double tried = pace->trial_seconds / pace->trial_steps,
                 usual = pace->steps ? pace->seconds / pace->steps : INFINITY;
    if (tried < usual) {
        *pace = (nd_pace){
            .enabled = true, .alone = !pace->alone, .seconds = pace->trial_seconds, .steps = pace->trial_steps};
    }
    pace->rival_seconds_per_step = fmax(tried, usual);
    pace->patience = fmin(2, fmax(slice, 4 * pace->patience));
    pace->next_trial = fmax(pace->patience, 20 * (pace->trial_seconds - pace->trial_steps * fmin(tried, usual)));
    pace->trial_seconds = pace->trial_steps = 0;
}
