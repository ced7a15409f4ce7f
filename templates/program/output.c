/* Text results. Each file grows under a draft name, and rank 0 alone writes. */
#include "nd_program.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

enum { BUFFERED_VALUES = 1 << 20, MOST_STEPS_AT_A_TIME = 4096, PATH_ROOM = 4096 };

static int fail_to_write(nd_sim *sim, const char *path) {
    return nd_fail(&sim->failure, ND_FAILED_RUN, 0, "cannot write %.400s: %s", path, strerror(errno));
}

static char *path_of(char *path, const nd_output *output, int r, const char *ending) {
    const char *name = nd_model.recorder[r].name;
    if (ending) snprintf(path, PATH_ROOM, "%s/%s%s", output->folder, name, ending);
    else snprintf(path, PATH_ROOM, "%s/.%s.%ld.draft", output->folder, name, (long)getpid());
    if (strlen(output->folder) + 1 < PATH_ROOM)
        for (char *slash = path + strlen(output->folder) + 1; (slash = strchr(slash, '/'));) *slash = '.';
    return path;
}

static void make_folders(const char *folder) {
    char path[PATH_ROOM];
    for (size_t k = 1; k <= strlen(folder) && k < sizeof path; k++) {
        if (folder[k] && folder[k] != '/') continue;
        snprintf(path, sizeof path, "%.*s", (int)k, folder);
        mkdir(path, 0777);
    }
}

static void write_heading(FILE *file, const nd_recorder *recorder) {
    const char *time_unit = *nd_time_unit() ? " [ms]" : "";
    if (recorder->variable == ND_NONE) {
        fprintf(file, "# %s\n# t%s i\n", recorder->name, time_unit);
        return;
    }
    const char *unit = nd_model.variable[recorder->variable].unit;
    fprintf(file, *unit ? "# %s [%s]\n" : "# %s%s\n", recorder->name, unit);
    if (recorder->event != ND_NONE) fprintf(file, "# t%s i value\n", time_unit);
    else
        fprintf(file, "# t%s, then a column for each %s\n", time_unit,
                recorder->block >= nd_model.populations ? "synapse"
                : recorder->sites == ND_NONE            ? "neuron"
                                                        : "site of each neuron");
}

static int64_t room_in(const nd_sim *sim, const nd_output *output, int r) {
    return (output->steps_at_a_time / nd_recorded_interval(sim, r) + 1) * nd_recorded_columns(sim, r);
}

int nd_open_output(nd_sim *sim, nd_output *output) {
    output->files = nd_allocate(&sim->failure, nd_model.recorders, sizeof(FILE *));
    output->traces = nd_allocate(&sim->failure, nd_model.recorders, sizeof(double *));
    output->spikes = nd_allocate(&sim->failure, nd_model.recorders, sizeof(int64_t));
    double per_step = 1;
    for (int r = 0; r < nd_model.recorders; r++)
        if (nd_is_trace(r)) per_step += (double)nd_recorded_columns(sim, r) / (double)nd_recorded_interval(sim, r);
    output->steps_at_a_time = (int64_t)fmin(MOST_STEPS_AT_A_TIME, 1 + BUFFERED_VALUES / per_step);
    if (sim->comm.rank) output->folder = NULL;
    if (output->folder) make_folders(output->folder);
    for (int r = 0; !sim->failure.kind && r < nd_model.recorders; r++) {
        char path[PATH_ROOM];
        if (nd_is_trace(r)) output->traces[r] = nd_allocate(&sim->failure, room_in(sim, output, r), sizeof(double));
        if (!output->folder) continue;
        output->files[r] = fopen(path_of(path, output, r, NULL), "w");
        if (output->files[r]) write_heading(output->files[r], &nd_model.recorder[r]);
        else fail_to_write(sim, output->folder);
    }
    return nd_any_rank_failed(sim);
}

/* As short as still reads back exactly. */
static void write_time(FILE *file, double time) {
    char text[32];
    snprintf(text, sizeof text, "%.15g", time);
    if (strtod(text, NULL) == time) fputs(text, file);
    else fprintf(file, "%.17g", time);
}

static double factor_of(int r) {
    return strcmp(nd_model.variable[nd_model.recorder[r].variable].unit, "Hz") ? 1 : 1000;
}

static void write_samples(nd_sim *sim, FILE *file, int r, const double *values, int64_t first_step) {
    const int64_t interval = nd_recorded_interval(sim, r), columns = nd_recorded_columns(sim, r);
    const double factor = factor_of(r);
    for (int64_t step = (first_step + interval - 1) / interval * interval; step < nd_step(sim); step += interval) {
        write_time(file, nd_time_of(sim, step));
        for (int64_t column = 0; column < columns; column++) fprintf(file, " %.17g", *values++ * factor);
        fputc('\n', file);
    }
}

int nd_write_output(nd_sim *sim, nd_output *output, int64_t first_step) {
    for (int r = 0; r < nd_model.recorders; r++) {
        FILE *file = output->files[r];
        const int64_t *stamps;
        const int32_t *neurons;
        const int64_t count = nd_take_events(sim, r, &stamps, &neurons);
        output->spikes[r] += count;
        for (int64_t k = 0; file && k < count; k++) {
            write_time(file, nd_time_of(sim, stamps[k]));
            if (nd_model.recorder[r].variable == ND_NONE) fprintf(file, " %d\n", neurons[k]);
            else fprintf(file, " %d %.17g\n", neurons[k], nd_values_at_events(sim, r)[k] * factor_of(r));
        }
        if (file && output->traces[r]) write_samples(sim, file, r, output->traces[r], first_step);
        if (output->traces[r] && sim->comm.ranks > 1)
            memset(output->traces[r], 0, (size_t)room_in(sim, output, r) * sizeof(double));
        if (file && ferror(file)) fail_to_write(sim, output->folder);
    }
    return nd_any_rank_failed(sim);
}

static void write_number(FILE *file, const char *name, double number) {
    fprintf(file, ", \"%s\": ", name);
    write_time(file, number);
}

static void write_members(const nd_sim *sim, FILE *file, int r) {
    const nd_range range = nd_recorded_range(sim, r);
    const int64_t *listed = nd_recorded_list(sim, r);
    if (!listed) {
        fprintf(file, ", \"range\": [%" PRId64 ", %" PRId64 ", %" PRId64 "]", range.first,
                range.first + range.count * range.stride, range.stride);
        return;
    }
    for (int64_t k = 0; k < range.count; k++) fprintf(file, "%s%" PRId64, k ? ", " : ", \"listed\": [", listed[k]);
    fputc(']', file);
}

static void write_axes(const nd_sim *sim, FILE *file, int r) {
    const nd_view *view = &sim->recordings[r].view;
    const int block = nd_model.recorder[r].block;
    write_number(file, "interval", nd_time_of(sim, nd_recorded_interval(sim, r)));
    if (nd_model.recorder[r].sites != ND_NONE) {
        for (int32_t k = 0; k < view->sites; k++)
            fprintf(file, "%s%.0f", k ? ", " : ", \"sites\": [", view->site ? view->site[k] : k);
        fputc(']', file);
    } else if (nd_is_population(block) && nd_model.block[block].population->width != ND_NONE && !view->listed &&
               view->neurons.count == nd_block_size(sim, block)) {
        const int64_t width = nd_width(sim, block);
        fprintf(file, ", \"grid\": [%" PRId64 ", %" PRId64 "]", view->neurons.count / width, width);
    }
}

static void write_description(const nd_sim *sim, FILE *file, int r, int64_t bytes) {
    fprintf(file, "%s\"%s\": {\"bytes\": %" PRId64 ", \"start\": 0", r ? ", " : "", nd_model.recorder[r].name, bytes);
    write_number(file, "stop", nd_time_of(sim, nd_step(sim)));
    write_number(file, "dt", sim->parameters[nd_model.dt]);
    write_members(sim, file, r);
    if (nd_is_trace(r)) write_axes(sim, file, r);
    fputc('}', file);
}

/* What the rows do not say, in a file beside the folder. A result can be read without it, so this cannot fail. */
static void describe_output(const nd_sim *sim, const nd_output *output) {
    char path[PATH_ROOM], draft[PATH_ROOM + 8];
    int length = (int)strlen(output->folder);
    while (length && output->folder[length - 1] == '/') length--;
    if (!length || output->folder[length - 1] == '.') return;
    snprintf(path, sizeof path, "%.*s.about.json", length, output->folder);
    snprintf(draft, sizeof draft, "%s.draft", path);
    FILE *file = fopen(draft, "w");
    if (!file) return;
    fputs("{\"format\": 1, \"recordings\": {", file);
    for (int r = 0; r < nd_model.recorders; r++) {
        char own[PATH_ROOM];
        struct stat status;
        write_description(sim, file, r, stat(path_of(own, output, r, ".dat"), &status) ? 0 : status.st_size);
    }
    fputs("}}\n", file);
    if (fclose(file) || rename(draft, path)) remove(draft);
}

int nd_close_output(nd_sim *sim, nd_output *output, bool complete) {
    char draft[PATH_ROOM], path[PATH_ROOM];
    bool written = true;
    for (int r = 0; output->files && r < nd_model.recorders; r++) {
        if (!output->files[r]) continue;
        const bool had_error = ferror(output->files[r]);
        if (fclose(output->files[r]) == 0 && !had_error) continue;
        fail_to_write(sim, output->folder);
        written = false;
    }
    for (int r = 0; output->files && r < nd_model.recorders; r++) {
        if (output->traces) nd_free(output->traces[r]);
        if (!output->files[r]) continue;
        const bool taken = !access(path_of(path, output, r, ".dat"), F_OK);
        path_of(draft, output, r, NULL);
        if (written && rename(draft, path_of(path, output, r, complete || !taken ? ".dat" : ".partial.dat")))
            fail_to_write(sim, path);
        remove(draft);
    }
    if (output->folder && complete && !sim->failure.kind) describe_output(sim, output);
    nd_free(output->files);
    nd_free(output->traces);
    nd_free(output->spikes);
    return nd_any_rank_failed(sim);
}
