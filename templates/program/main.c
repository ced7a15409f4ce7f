/* The model as a program of its own: ./model --help says how to call it. */
#include "runtime/program/nd_program.h"

#include <errno.h>
#include <signal.h>

enum { DONE, FAILED, WRONG_CALL, INTERRUPTED = 130 };
static const double SLICE_SECONDS = 0.2;

static const char USAGE[] = "usage: %s [--out DIR] [--duration 500ms] [--seed N] [--threads N] [--set name=value]...\n";

typedef struct {
    const char *duration;
    int threads;
    bool help;
    nd_output output;
    double *set_values; /* one for each argument, since the runtime borrows them */
    nd_inputs inputs;
} Options;

static nd_sim *running;

static void interrupt(int number) {
    (void)number;
    nd_interrupt(running);
}

static bool read_whole(const char *text, unsigned long long *value) {
    char *rest;
    errno = 0;
    *value = strtoull(text, &rest, 10);
    return *text >= '0' && *text <= '9' && !*rest && !errno;
}

static bool is_option(const char *argument, const char *name) {
    return strcspn(argument, "=") == strlen(name) && !strncmp(argument, name, strlen(name));
}

static int read_options(nd_sim *sim, int argc, char **argv, Options *options) {
    for (int k = 1; k < argc; k++) {
        const char *option = argv[k], *equals = strchr(option, '=');
        options->help = is_option(option, "--help") || is_option(option, "-h");
        if (options->help) return DONE;
        const char *value = equals ? equals + 1 : k + 1 < argc ? argv[++k] : "";
        unsigned long long whole;
        if (is_option(option, "--out") && *value) options->output.folder = value;
        else if (is_option(option, "--duration") && *value) options->duration = value;
        else if (is_option(option, "--seed") && read_whole(value, &whole)) nd_set_seed(sim, whole);
        else if (is_option(option, "--threads") && read_whole(value, &whole) && whole >= 1 && whole <= ND_MOST_THREADS)
            options->threads = (int)whole;
        else if (is_option(option, "--set") && strchr(value, '=')) {
            if (nd_apply_setting(sim, value, &options->set_values[k])) return FAILED;
        } else {
            ND_WRONG(sim, 0, "cannot use %s %s; see --help", option, equals ? "" : value);
            return WRONG_CALL;
        }
    }
    return DONE;
}

static int count_steps(nd_sim *sim, const char *given, int64_t *steps) {
    double duration = nd_model.duration == ND_NONE ? 0 : nd_parameters(sim)[nd_model.duration];
    if (!given && nd_model.duration == ND_NONE) return ND_WRONG(sim, 0, "the model has no duration; pass --duration");
    if (given && nd_read_quantity(sim, "the duration", given, nd_model.variable[nd_model.dt].unit, &duration)) return 1;
    const double exact = duration / nd_parameters(sim)[nd_model.dt];
    if (!nd_is_whole(exact) || exact < 0 || exact > (double)ND_MOST_STEPS)
        return ND_WRONG(sim, 0, "the duration must be a whole number of steps, not %.12g", exact);
    *steps = (int64_t)rint(exact);
    return 0;
}

static void summarise(nd_sim *sim, const nd_output *output, double seconds) {
    const double time = nd_time_of(sim, nd_step(sim));
    printf("%s: %.12g%s in %.3f s; %d rank(s) of %d thread(s)\n", nd_model.name, time, nd_time_unit(), seconds,
           nd_ranks(sim), nd_threads(sim));
    for (int r = 0; r < nd_model.recorders; r++) {
        if (nd_is_trace(r)) continue;
        const double per_neuron = (double)output->spikes[r] / (double)nd_recorded_range(sim, r).count;
        const bool are_spikes = nd_model.recorder[r].variable == ND_NONE;
        printf("  %s: %lld %s", nd_model.recorder[r].name, (long long)output->spikes[r],
               are_spikes ? "spikes" : "values");
        printf(*nd_time_unit() && output->spikes[r] ? ", %.2f Hz\n" : "\n", 1000 * per_neuron / time);
    }
}

static int simulate(nd_sim *sim, Options *options) {
    int64_t steps = 0;
    nd_output *output = &options->output;
    if (nd_build(sim, options->threads) || count_steps(sim, options->duration, &steps) ||
        nd_check_series(sim, &options->inputs, steps))
        return FAILED;
    running = sim;
    signal(SIGINT, interrupt);
    signal(SIGTERM, interrupt);
    const double start = nd_clock();
    int status = nd_open_output(sim, output);
    while (status == DONE && nd_step(sim) < steps && !nd_has_stopped(sim)) {
        const int64_t first = nd_step(sim), left = nd_supply_series(sim, &options->inputs, steps) - first;
        status =
            nd_run(sim, left < output->steps_at_a_time ? left : output->steps_at_a_time, SLICE_SECONDS, output->traces);
        for (const char *warning; (warning = nd_take_warning(sim));)
            if (nd_rank(sim) == 0) fprintf(stderr, "warning: %s\n", warning);
        if (nd_write_output(sim, output, first)) status = FAILED;
        if (status == DONE && nd_take_interrupt(sim)) status = INTERRUPTED;
    }
    if (status != FAILED && nd_rank(sim) == 0) summarise(sim, output, nd_clock() - start);
    if (nd_close_output(sim, output, status == DONE)) status = FAILED;
    signal(SIGINT, SIG_IGN);
    signal(SIGTERM, SIG_IGN);
    return status;
}

int main(int argc, char **argv) {
    nd_sim *sim = nd_runs_here() ? nd_create() : NULL;
    if (!sim) {
        fputs("error: this program was built for a newer processor, or memory is full\n", stderr);
        return FAILED;
    }
    Options options = {.set_values = nd_allocate(&sim->failure, argc, sizeof(double))};
    int status = nd_start_ranks(&sim->comm, &sim->failure) || nd_load_inputs(sim, argv[0], &options.inputs);
    if (status == DONE) status = read_options(sim, argc, argv, &options);
    if (nd_any_rank_failed(sim) && status == DONE) status = FAILED;
    if (status == DONE && !options.help) status = simulate(sim, &options);

    const nd_failure *failure = nd_last_failure(sim);
    if (nd_rank(sim) == 0 && options.help) printf(USAGE, argv[0]);
    if (nd_rank(sim) == 0 && failure->kind) {
        if (failure->line && failure->kind == ND_WRONG_MODEL)
            fprintf(stderr, "%s, line %d: ", nd_model.name, failure->line);
        fprintf(stderr, "error: %s\n", failure->message);
    }
    nd_free(options.set_values);
    nd_free_inputs(&options.inputs);
    nd_destroy(sim);
    nd_stop_ranks();
    return status;
}
