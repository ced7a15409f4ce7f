/* Threads that wait for each other at every step are slower than one as soon as another program takes a
 * core. So unless the user chose their number, a run tries the other way for a moment now and then, and
 * keeps the faster. The longer one way keeps winning, the rarer the trials. */
#include "nd_parallel.h"

static const double STRETCH_SECONDS = 0.02, TRIAL_SECONDS = 0.004;
static const double LONGEST_TRIAL_INTERVAL = 2;

static bool is_in_trial(const nd_thread_tuner *tuner) {
    return tuner->trial_seconds > 0 || tuner->seconds_to_trial <= 0;
}

nd_stretch nd_plan_stretch(const nd_thread_tuner *tuner) {
    if (is_in_trial(tuner)) return (nd_stretch){!tuner->prefers_one_thread, TRIAL_SECONDS};
    return (nd_stretch){tuner->prefers_one_thread, STRETCH_SECONDS};
}

static void follow_preferred_way(nd_thread_tuner *tuner, double seconds, double steps) {
    const double remembered = exp(-seconds / STRETCH_SECONDS);
    tuner->seconds = remembered * tuner->seconds + seconds;
    tuner->steps = remembered * tuner->steps + steps;
    tuner->seconds_to_trial -= seconds;
    const bool has_slowed =
        tuner->seconds > STRETCH_SECONDS && tuner->seconds / tuner->steps > 1.5 * tuner->rival_seconds_per_step;
    if (has_slowed) tuner->seconds_to_trial = 0;
}

static void end_trial(nd_thread_tuner *tuner) {
    const double tried = tuner->trial_seconds / tuner->trial_steps;
    const double usual = tuner->steps ? tuner->seconds / tuner->steps : INFINITY;
    if (tried < usual)
        *tuner = (nd_thread_tuner){.prefers_one_thread = !tuner->prefers_one_thread,
                                   .seconds = tuner->trial_seconds,
                                   .steps = tuner->trial_steps};
    tuner->rival_seconds_per_step = fmax(tried, usual);
    tuner->trial_interval = fmin(LONGEST_TRIAL_INTERVAL, fmax(STRETCH_SECONDS, 4 * tuner->trial_interval));
    /* Trials that lose may cost a twentieth of the run. */
    const double seconds_lost = tuner->trial_seconds - tuner->trial_steps * fmin(tried, usual);
    tuner->seconds_to_trial = fmax(tuner->trial_interval, 20 * seconds_lost);
    tuner->trial_seconds = 0;
    tuner->trial_steps = 0;
}

void nd_learn_from_stretch(nd_thread_tuner *tuner, double seconds, double steps) {
    if (!is_in_trial(tuner)) {
        follow_preferred_way(tuner, seconds, steps);
        return;
    }
    tuner->trial_steps += steps;
    tuner->trial_seconds += seconds;
    if (tuner->trial_seconds >= TRIAL_SECONDS) end_trial(tuner);
}
