/* `rule within radius`: each target chooses by the inner rule, among the sources that are near enough.
 *
 * The sources are sorted into boxes at least a radius wide, so a target looks only into those around its own. Their
 * order there decides which draw a source gets, so it must not change between releases. */
#include "nd_rules.h"

#include <stdlib.h>
#include <string.h>

enum {
    ND_MOST_AXES = 3,
    ND_TARGETS_PER_SAMPLE = 32, /* in an estimate */
};

typedef struct {
    double low, width, period; /* of the first box, of each, and of the torus or 0 */
    int64_t boxes;
} nd_axis;

typedef struct {
    nd_axis axis[ND_MOST_AXES];
    double radius;
    int64_t *box_start;
    double *place[ND_MOST_AXES]; /* of the sources, in the order of their boxes */
    int32_t *source;
    double memory[]; /* for those arrays */
} nd_boxes;

static double nd_folded_place(const nd_axis *axis, double x) {
    return axis->period ? x - axis->period * floor(x / axis->period) : x;
}

static int64_t nd_box_along(const nd_axis *axis, double x) {
    return (int64_t)fmax(0, fmin(floor((x - axis->low) / axis->width), (double)(axis->boxes - 1)));
}

static int nd_fail_for_place(const nd_rule *rule, nd_failure *failure, const char *population, int32_t neuron) {
    return ND_RULE_FAILS(rule, failure, "the position of %s[%d] is not finite", population, neuron);
}

/* Reads the sources' coordinates along one axis, and cuts that into boxes. */
static int nd_cut_axis(const nd_rule *rule, int number, nd_boxes *boxes, double *place, nd_failure *failure) {
    nd_axis *axis = &boxes->axis[number];
    double high = -INFINITY;
    *axis = (nd_axis){.low = INFINITY, .period = rule->reach(rule->context, 0, 0, 2 * rule->axes + number)};
    if (!(axis->period >= 0 && axis->period < INFINITY))
        return ND_RULE_FAILS(rule, failure, "an axis cannot wrap around after %g", axis->period);
    for (int64_t k = 0; k < rule->sources.count; k++) {
        const int32_t source = nd_range_member(rule->sources, k);
        place[k] = nd_folded_place(axis, rule->reach(rule->context, source, 0, number));
        if (!isfinite(place[k])) return nd_fail_for_place(rule, failure, rule->origin.source_name, source);
        axis->low = fmin(axis->low, place[k]);
        high = fmax(high, place[k]);
    }
    if (axis->period || !rule->sources.count) axis->low = 0, high = axis->period;
    axis->width = high - axis->low;
    axis->boxes = boxes->radius < axis->width ? (int64_t)fmin(axis->width / boxes->radius, 0x1p20) : 1;
    return 0;
}

/* More boxes than sources would be mostly empty. On a torus, a box must not be its own neighbour's neighbour. */
static void nd_settle_boxes(nd_boxes *boxes, int64_t most) {
    nd_axis *axis = boxes->axis;
    while (axis[0].boxes * axis[1].boxes * axis[2].boxes > most)
        for (int a = 0; a < ND_MOST_AXES; a++) axis[a].boxes = (axis[a].boxes + 1) / 2;
    for (int a = 0; a < ND_MOST_AXES; a++) {
        if (axis[a].period && axis[a].boxes < 3) axis[a].boxes = 1;
        axis[a].width = axis[a].boxes > 1 ? axis[a].width / (double)axis[a].boxes : 1;
    }
}

/* A counting sort. `unsorted` has the coordinates, axis after axis. */
static void nd_fill_boxes(const nd_rule *rule, nd_boxes *boxes, const double *unsorted) {
    const int64_t count = rule->sources.count;
    for (int pass = 0; pass < 2; pass++) {
        for (int64_t k = 0; k < count; k++) {
            int64_t box = 0;
            for (int a = rule->axes - 1; a >= 0; a--)
                box = box * boxes->axis[a].boxes + nd_box_along(&boxes->axis[a], unsorted[a * count + k]);
            const int64_t slot = boxes->box_start[box + 2 - pass]++;
            for (int a = 0; pass && a < rule->axes; a++) boxes->place[a][slot] = unsorted[a * count + k];
            if (pass) boxes->source[slot] = nd_range_member(rule->sources, k);
        }
        for (int64_t box = 0; !pass && box <= count; box++) boxes->box_start[box + 2] += boxes->box_start[box + 1];
    }
}

static int nd_prepare_boxes(nd_rule *rule, nd_failure *failure) {
    const size_t count = (size_t)rule->sources.count, axes = (size_t)rule->axes;
    const size_t bytes = sizeof(nd_boxes) + ((axes + 2) * count + 3) * sizeof(double);
    nd_boxes *boxes = rule->prepared = calloc(1, bytes);
    double *unsorted = malloc((axes * count + 1) * sizeof *unsorted);
    int failed = boxes && unsorted ? 0 : nd_fail_for_memory(failure, (double)bytes);
    if (boxes && !failed) {
        boxes->radius = rule->reach(rule->context, 0, 0, 3 * rule->axes);
        boxes->box_start = (int64_t *)(boxes->memory + axes * count);
        boxes->source = (int32_t *)(boxes->box_start + count + 3);
        if (!(boxes->radius >= 0)) failed = ND_RULE_FAILS(rule, failure, "a radius cannot be %g", boxes->radius);
        for (size_t a = 0; a < ND_MOST_AXES && !failed; a++) {
            boxes->axis[a].boxes = 1;
            boxes->place[a] = a < axes ? boxes->memory + a * count : NULL;
            failed = a < axes && nd_cut_axis(rule, (int)a, boxes, unsorted + a * count, failure);
        }
        if (!failed) nd_settle_boxes(boxes, (int64_t)count + 1);
        if (!failed) nd_fill_boxes(rule, boxes, unsorted);
    }
    free(unsorted);
    return failed;
}

/* ---- One target ---- */

/* Neighbouring boxes along an axis, and where the target is as seen from them. */
typedef struct {
    int64_t first, last;
    double place;
} nd_stretch_of_boxes;

/* On a torus, the boxes beyond an edge are a second stretch. Returns how many there are. */
static int nd_boxes_around(const nd_axis *axis, double place, nd_stretch_of_boxes *stretches) {
    const int64_t own = nd_box_along(axis, place), last = axis->boxes - 1;
    stretches[0] = (nd_stretch_of_boxes){own - (own > 0), own + (own < last), place};
    if (!axis->period || !last || (own > 0 && own < last)) return 1;
    stretches[1] = own ? (nd_stretch_of_boxes){0, 0, place - axis->period}
                       : (nd_stretch_of_boxes){last, last, place + axis->period};
    return 2;
}

/* Adds the sources first .. end - 1 that are near `centre` to `found`, without a branch for each. */
static int64_t nd_keep_near(const nd_boxes *boxes, int axes, const double *centre, int64_t first, int64_t end,
                            int32_t *found) {
    enum { AT_A_TIME = 128 };
    int64_t count = 0;
    for (; first < end; first += AT_A_TIME) {
        const int n = (int)(end - first < AT_A_TIME ? end - first : AT_A_TIME);
        double squares[AT_A_TIME];
        memset(squares, 0, (size_t)n * sizeof *squares);
        for (int a = 0; a < axes; a++) {
            const double *place = boxes->place[a] + first, x = centre[a];
            const double period = boxes->axis[a].period && boxes->axis[a].boxes == 1 ? boxes->axis[a].period : INFINITY;
            for (int k = 0; k < n; k++) {
                const double direct = fabs(place[k] - x), offset = direct < period - direct ? direct : period - direct;
                squares[k] += offset * offset;
            }
        }
        const double most = boxes->radius * boxes->radius;
        for (int k = 0; k < n; k++) {
            found[count] = boxes->source[first + k];
            count += squares[k] <= most;
        }
    }
    return count;
}

typedef struct {
    double place[ND_MOST_AXES];
    int32_t neuron, box;
} nd_placed_target;

/* `found` has room for all sources and one more. */
static int nd_choose_near(const nd_rule *rule, const nd_pair_visitor *visitor, const nd_placed_target *target,
                          int32_t *found) {
    const nd_boxes *boxes = rule->prepared;
    const nd_axis *axis = boxes->axis;
    nd_stretch_of_boxes around[ND_MOST_AXES][2];
    int stretches[ND_MOST_AXES];
    for (int a = 0; a < ND_MOST_AXES; a++) stretches[a] = nd_boxes_around(&axis[a], target->place[a], around[a]);
    int64_t count = 0;
    for (int n = 0; n < stretches[0] * stretches[1] * stretches[2]; n++) {
        const nd_stretch_of_boxes x = around[0][n % stretches[0]], y = around[1][n / stretches[0] % stretches[1]],
                                  z = around[2][n / stretches[0] / stretches[1]];
        const double centre[] = {x.place, y.place, z.place};
        for (int64_t layer = z.first; layer <= z.last; layer++)
            for (int64_t row = y.first; row <= y.last; row++) {
                const int64_t *start = boxes->box_start + (layer * axis[1].boxes + row) * axis[0].boxes;
                count += nd_keep_near(boxes, rule->axes, centre, start[x.first], start[x.last + 1], found + count);
            }
    }
    return rule->inner->choose(rule, visitor, target->neuron, (nd_pool){{0, count, 1}, found});
}

/* ---- All targets ---- */

static int nd_place_target(const nd_rule *rule, int32_t neuron, nd_placed_target *target, nd_failure *failure) {
    const nd_axis *axis = ((const nd_boxes *)rule->prepared)->axis;
    *target = (nd_placed_target){.neuron = neuron};
    for (int a = rule->axes - 1; a >= 0; a--) {
        target->place[a] = nd_folded_place(&axis[a], rule->reach(rule->context, 0, neuron, rule->axes + a));
        if (!isfinite(target->place[a])) return nd_fail_for_place(rule, failure, rule->origin.target_name, neuron);
        target->box = (int32_t)(target->box * axis[a].boxes + nd_box_along(&axis[a], target->place[a]));
    }
    return 0;
}

/* Every `stride`-th target that the visitor keeps, by a counting sort in the order of their boxes. Neighbours then
 * follow one another, and find their sources, and those sources' rows of synapses, in the cache. */
static int nd_sort_targets(const nd_rule *rule, const nd_pair_visitor *visitor, int64_t stride, int32_t *box_start,
                           nd_placed_target *sorted, int64_t *count) {
    for (int pass = 0; pass < 2; pass++) {
        *count = 0;
        ND_EACH_KEPT_TARGET (k, rule, visitor) {
            nd_placed_target target;
            if (k % stride) continue;
            if (nd_place_target(rule, nd_range_member(rule->targets, k), &target, visitor->failure)) return 1;
            const int32_t slot = box_start[target.box + 2 - pass]++;
            if (pass) sorted[slot] = target;
            ++*count;
        }
        for (int64_t box = 0; !pass && box <= rule->sources.count; box++) box_start[box + 2] += box_start[box + 1];
    }
    return 0;
}

static int nd_visit_some_near(const nd_rule *rule, const nd_pair_visitor *visitor, int64_t stride) {
    int64_t count =
        (nd_range_below(rule->targets, visitor->last) - nd_range_below(rule->targets, visitor->first)) / stride + 1;
    const size_t sources = (size_t)rule->sources.count + 3, bytes = (size_t)count * sizeof(nd_placed_target);
    int32_t *found = calloc(sources, sizeof *found); /* first, the sort counts in it */
    nd_placed_target *targets = malloc(bytes);
    int failed = found && targets ? nd_sort_targets(rule, visitor, stride, found, targets, &count)
                                  : nd_fail_for_memory(visitor->failure, (double)(bytes + sources * sizeof *found));
    for (int64_t k = 0; k < count && !failed; k++)
        failed = nd_check_interrupt(rule, visitor->failure) || nd_choose_near(rule, visitor, &targets[k], found);
    free(targets);
    free(found);
    return failed;
}

static int nd_visit_near(const nd_rule *rule, const nd_pair_visitor *visitor) {
    return nd_visit_some_near(rule, visitor, 1);
}

typedef struct {
    double *synapses, weight;
    int32_t grain;
} nd_near_estimate;

static void nd_count_near(void *context, int32_t source, int32_t target, int64_t edge) {
    (void)source, (void)edge;
    const nd_near_estimate *estimate = context;
    estimate->synapses[target / estimate->grain] += estimate->weight;
}

static void nd_expect_near(const nd_rule *rule, int32_t grain, double *synapses) {
    nd_failure ignored = {0}; /* the visit will meet it again */
    const int64_t stride = rule->targets.count < ND_TARGETS_PER_SAMPLE ? 1 : ND_TARGETS_PER_SAMPLE;
    nd_near_estimate estimate = {synapses, (double)stride, grain};
    nd_visit_some_near(rule, &(nd_pair_visitor){0, INT32_MAX, nd_count_near, &estimate, &ignored, NULL}, stride);
}

const nd_rule_kind nd_rule_within = {
    .prepare = nd_prepare_boxes, .visit = nd_visit_near, .add_expected = nd_expect_near};
