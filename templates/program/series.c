/* Plays the inputs that have times of their own, as a row for each step. importers/timing.py does the same. */
#include "nd_program.h"

static const double ON_THE_STEP = 1e-6; /* a sample within this many steps of a step's time belongs to that step */
enum { BUFFERED_VALUES = 1 << 21 };

static double place_of(const nd_series *series, int64_t sample, double dt) {
    const double place = series->times[sample] / dt;
    return fabs(place - rint(place)) < ON_THE_STEP ? rint(place) : place;
}

static int64_t steps_of(const nd_series *series, double dt) {
    return (int64_t)ceil(fmax(0, fmin(series->end / dt - 1e3 * ON_THE_STEP, 2 * (double)ND_MOST_STEPS)));
}

/* Steps must come in order. Before its first sample, a series is 0. */
static void play(nd_series *series, int64_t step, double dt, double *row) {
    const int64_t count = series->samples.rows, columns = series->samples.columns;
    while (series->begun < count && place_of(series, series->begun, dt) <= (double)step) series->begun++;
    if (!series->begun) {
        memset(row, 0, (size_t)columns * sizeof *row);
        return;
    }
    const double *latest = series->samples.values + (series->begun - 1) * columns;
    memcpy(row, latest, (size_t)columns * sizeof *row);
    if (!series->is_linear || series->begun == count) return;
    const double from = place_of(series, series->begun - 1, dt);
    const double share = ((double)step - from) / (place_of(series, series->begun, dt) - from);
    for (int64_t c = 0; c < columns; c++) row[c] += share * (latest[columns + c] - latest[c]);
}

int nd_check_series(nd_sim *sim, nd_inputs *inputs, int64_t steps) {
    const double dt = nd_parameters(sim)[nd_model.dt];
    int64_t columns = 1;
    for (int v = 0; v < nd_model.variables; v++) {
        const nd_series *series = &inputs->series[v];
        if (!series->times) continue;
        nd_give(sim, v, NULL, steps_of(series, dt), series->samples.columns, 0);
        columns += series->samples.columns;
    }
    inputs->steps_at_a_time = 1 + BUFFERED_VALUES / columns;
    if (nd_check_inputs(sim, steps)) return 1;
    for (int v = 0; v < nd_model.variables; v++) {
        nd_series *series = &inputs->series[v];
        if (series->times)
            series->rows =
                nd_allocate(&sim->failure, inputs->steps_at_a_time * series->samples.columns, sizeof(double));
    }
    return nd_any_rank_failed(sim);
}

int64_t nd_supply_series(nd_sim *sim, nd_inputs *inputs, int64_t last_step) {
    const int64_t first = nd_step(sim);
    if (first < inputs->supplied_until) return inputs->supplied_until;
    const int64_t steps = last_step - first < inputs->steps_at_a_time ? last_step - first : inputs->steps_at_a_time;
    const double dt = nd_parameters(sim)[nd_model.dt];
    for (int v = 0; v < nd_model.variables; v++) {
        nd_series *series = &inputs->series[v];
        if (!series->times) continue;
        const int64_t columns = series->samples.columns;
        for (int64_t k = 0; k < steps; k++) play(series, first + k, dt, series->rows + k * columns);
        nd_give(sim, v, series->rows, steps, columns, first);
    }
    inputs->supplied_until = first + steps;
    return inputs->supplied_until;
}

void nd_free_inputs(nd_inputs *inputs) {
    for (int v = 0; inputs->series && v < nd_model.variables; v++) nd_free(inputs->series[v].rows);
    nd_free(inputs->series);
    nd_free(inputs->file);
}
