/* When the guards are tested, and which of their findings is kept. And the words for a fault. */
#include "nd_model.h"

#include <stdio.h>

static const double SHARE_OF_A_RUN = 0.002;

/* The many neurons of a large network make up for the steps that are left out. A small one is checked in every step at
 * first, and the smaller it is, the longer: this many steps, over the square of a check's nanoseconds. */
static const double STEPS_IN_A_ROW = 1e9;

static bool is_prime(int64_t n) {
    for (int64_t divisor = 2; divisor * divisor <= n; divisor++)
        if (n % divisor == 0) return false;
    return true;
}

ND_RARE nd_check_plan nd_plan_checks(double step_cost, double check_cost) {
    if (!(check_cost > 0)) return (nd_check_plan){0, 1};
    int64_t interval = (int64_t)fmin(fmax(3, check_cost / (SHARE_OF_A_RUN * step_cost)), 1e4);
    while (!is_prime(interval)) interval++; /* so that it keeps pace with no stimulus */
    return (nd_check_plan){(int64_t)(STEPS_IN_A_ROW / (check_cost * check_cost)), interval};
}

ND_RARE void nd_trip_lanes(nd_part *self, int guard, int32_t first, uint64_t lanes, int64_t step) {
    const nd_layout layout = self->neurons.layout;
    for (; lanes && step <= self->tripped.step; lanes &= lanes - 1) {
        const int32_t element = first + __builtin_ctzll(lanes);
        if (!nd_is_in_use(&self->neurons, element)) continue;
        const int64_t place = nd_place_of_trip(layout, element, guard);
        if (step < self->tripped.step || place < self->tripped.place) self->tripped = (nd_finding){step, place};
    }
}

/* Orders numbers by their size, with NaN last. */
static int64_t key_of(double number) {
    int64_t bits;
    memcpy(&bits, &number, sizeof bits);
    return (bits & (INT64_MAX - 1)) | (bits < 0);
}

/* Of the wrong numbers that a step meets in one place of the model, the smallest is shown. */
ND_RARE void nd_fail_for_fault(const nd_part *part, int fault, double first, double second, int64_t step) {
    if (isnan(first)) first = NAN; /* without a sign */
    const nd_failure_order order = nd_during_step(step, part->block, fault, key_of(first));
    if (!nd_is_earlier(order, part->failure)) return;
    const nd_fault *described = &nd_model.block[part->block].fault[fault];
    char rest[256] = "", time[64] = "";
    if (described->pieces[2]) snprintf(rest, sizeof rest, "%.12g%s", second, described->pieces[2]);
    if (step) snprintf(time, sizeof time, " (in the step from t = %.15g%s)", nd_time(part, step), nd_time_unit());
    nd_fail_in_order(part->failure, order, ND_WRONG_MODEL, described->line, "%s%.12g%s%s%s", described->pieces[0],
                     first, described->pieces[1], rest, time);
}
