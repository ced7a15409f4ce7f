/* Names, numbers with units, and the data that came with the model. */
#include "nd_program.h"

#include <ctype.h>
#include <unistd.h>

#include "nd_units.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define WRONG(...) ND_WRONG(sim, 0, __VA_ARGS__)

typedef struct {
    double decade, powers[BASE_DIMENSIONS];
} Unit;

static bool multiply(Unit *unit, const char *symbol, size_t length, double power) {
    for (size_t p = 0; p < COUNT(PREFIXES); p++)
        for (size_t u = 0; u < COUNT(UNITS); u++) {
            char spelled[16];
            snprintf(spelled, sizeof spelled, "%s%s", PREFIXES[p].symbol, UNITS[u].symbol);
            if (strlen(spelled) != length || strncmp(spelled, symbol, length)) continue;
            unit->decade += power * (PREFIXES[p].decade + UNITS[u].decade);
            for (int d = 0; d < BASE_DIMENSIONS; d++) unit->powers[d] += power * UNITS[u].powers[d];
            return true;
        }
    return false;
}

static bool read_unit(const char *text, Unit *unit) {
    *unit = (Unit){0};
    for (text += *text == '1'; *text;) {
        double power = *text == '/' ? -1 : 1;
        text += *text == '/' || *text == '*';
        const char *symbol = text;
        const size_t length = strcspn(text, "*/^");
        text += length;
        if (*text == '^') power *= strtod(text + 1, (char **)&text);
        if (!multiply(unit, symbol, length, power)) return false;
    }
    return true;
}

int nd_read_quantity(nd_sim *sim, const char *name, const char *text, const char *own_unit, double *value) {
    char *rest, digits[96];
    *value = strtod(text, &rest);
    const size_t mantissa = strspn(text, " ") + strspn(text + strspn(text, " "), "+-.0123456789");
    const long exponent = text + mantissa < rest ? strtol(text + mantissa + 1, NULL, 10) : 0;
    const bool has_number = rest != text && *value == *value && mantissa < 64;
    while (isspace((unsigned char)*rest)) rest++;
    if (has_number && !strcmp(rest, "degC") && !strcmp(own_unit, "K")) {
        *value += 273.15;
        return 0;
    }
    Unit given, own;
    read_unit(own_unit, &own);
    if (!has_number || !read_unit(*rest ? rest : own_unit, &given))
        return WRONG("%s cannot be '%s'\n  hint: give a number and its unit, such as 10%s", name, text, own_unit);
    for (int d = 0; d < BASE_DIMENSIONS; d++)
        if (fabs(given.powers[d] - own.powers[d]) > 1e-4)
            return WRONG("%s is in %s, and %s does not fit that", name, *own_unit ? own_unit : "plain numbers", text);
    if (!isfinite(*value) || *value == 0) return 0;
    /* Moving the decimal point rounds once, as the compiler does with the model's own numbers. */
    snprintf(digits, sizeof digits, "%.*se%ld", (int)mantissa, text, exponent + lrint(given.decade));
    *value = strtod(digits, NULL) * pow(10, given.decade - rint(given.decade));
    return 0;
}

static void spell_out(const char *text, size_t length, char *name, size_t room) {
    size_t used = 0;
    for (size_t k = 0; k < length && used + 16 < room; k++) {
        size_t g = 0;
        while (g < COUNT(GREEK) && strncmp(text + k, GREEK[g].letter, 2)) g++;
        if (g < COUNT(GREEK)) {
            used += (size_t)sprintf(name + used, "%s", GREEK[g].name);
            k++; /* a Greek letter has two bytes */
        } else {
            name[used++] = text[k];
        }
    }
    name[used] = 0;
}

static int find_variable(nd_sim *sim, const char *name) {
    int found = ND_NONE;
    for (int v = 0; v < nd_model.variables; v++) {
        const nd_variable *variable = &nd_model.variable[v];
        if (!(variable->flags & ND_SETTABLE)) continue;
        if (!strcmp(variable->name, name)) return v;
    }
    for (int v = 0; v < nd_model.variables; v++) {
        const char *member = strchr(nd_model.variable[v].name, '.');
        if (!(nd_model.variable[v].flags & ND_SETTABLE) || !member || strcmp(member + 1, name)) continue;
        if (found != ND_NONE) {
            WRONG("several blocks have %s\n  hint: write %s or %s", name, nd_model.variable[found].name,
                  nd_model.variable[v].name);
            return ND_NONE;
        }
        found = v;
    }
    if (found == ND_NONE) WRONG("the model has no value called %s that can be set", name);
    return found;
}

static bool is_plain_number(const char *text) {
    char *rest;
    strtod(text, &rest);
    while (isspace((unsigned char)*rest)) rest++;
    return !*rest;
}

/* Dividing by 1000 rounds better than multiplying by 0.001. */
static double in_internal_units(double number, double size) {
    return size < 1 ? number / rint(1 / size) : number * size;
}

int nd_apply_setting(nd_sim *sim, const char *assignment, double *storage) {
    char name[256];
    const char *equals = strchr(assignment, '=');
    spell_out(assignment, (size_t)(equals - assignment), name, sizeof name);
    const int v = find_variable(sim, name);
    if (v != ND_NONE && nd_model.variable[v].flags & ND_CONSTANT_TABLE)
        return WRONG("%s is a table\n  hint: pass --set to `neurodsl compile`", name);
    if (v == ND_NONE || nd_read_quantity(sim, name, equals + 1, nd_model.variable[v].unit, storage)) return 1;
    if (nd_model.variable[v].input_size && is_plain_number(equals + 1))
        *storage = in_internal_units(strtod(equals + 1, NULL), nd_model.variable[v].input_size);
    if (nd_model.variable[v].flags & ND_BUILT_IN)
        return WRONG("%s went into a unit or a table\n  hint: pass --set %s to `neurodsl compile`", name, assignment);
    if (v < nd_model.parameters) nd_set_parameter(sim, v, *storage);
    else nd_give(sim, v, storage, 1, 1, 0);
    return 0;
}

static int check_edges_are_given(nd_sim *sim) {
    ND_EACH_PROJECTION (b) {
        const nd_projection *projection = nd_model.block[b].projection;
        if (projection->rule->reads_edges && !sim->tables[projection->edge_table].given)
            return WRONG("%s takes its edges from Python\n  hint: name a file in the model, as in edges(\"file.csv\")",
                         nd_model.block[b].name);
    }
    return 0;
}

static void warn_of_silent_sources(const nd_sim *sim) {
    ND_EACH_POPULATION (b) {
        const int table = nd_model.block[b].population->spike_table;
        if (table != ND_NONE && !sim->tables[table].given && nd_rank(sim) == 0)
            fprintf(stderr, "warning: %s takes its spikes from Python, so it stays silent here\n",
                    nd_model.block[b].name);
    }
}

/* The variable's table has just been given. Its timing is whether it is linear, its end, and its times. */
static bool take_timing(nd_sim *sim, nd_series *series, int variable, const double *timing, int64_t length) {
    const nd_table samples = sim->tables[variable];
    *series = (nd_series){.samples = samples, .times = timing + 2};
    if (length != samples.rows + 2) return false;
    series->is_linear = timing[0] != 0;
    series->end = timing[1];
    return true;
}

/* After a magic word, each table is its variable, rows and columns as int64, then its doubles. A timing has the number
 * -1 - variable. */
static bool give_tables(nd_sim *sim, nd_inputs *inputs, int64_t count) {
    const int64_t *words = inputs->file;
    if (count < 1 || memcmp(words, "nd-data1", 8)) return false;
    for (int64_t k = 1; k < count;) {
        if (count - k < 3) return false;
        const bool is_timing = words[k] < 0;
        const int64_t variable = is_timing ? -1 - words[k] : words[k], rows = words[k + 1], columns = words[k + 2];
        k += 3;
        if (variable >= nd_model.variables || rows < 0 || columns < 1 || rows > (count - k) / columns) return false;
        const double *values = (const double *)(words + k);
        if (!is_timing) nd_give(sim, (int)variable, values, rows, columns, 0);
        else if (!take_timing(sim, &inputs->series[variable], (int)variable, values, rows)) return false;
        k += rows * columns;
    }
    return true;
}

int nd_load_inputs(nd_sim *sim, const char *program, nd_inputs *inputs) {
    inputs->series = nd_allocate(&sim->failure, nd_model.variables, sizeof(nd_series));
    if (!inputs->series) return 1;
    char self[4096] = {0}, path[4200];
    if (readlink("/proc/self/exe", self, sizeof self - 1) < 0 || !strstr(self, nd_model.name))
        snprintf(self, sizeof self, "%s", program);
    const char *slash = strrchr(self, '/');
    snprintf(path, sizeof path, "%.*sinputs.bin", slash ? (int)(slash + 1 - self) : 0, self);
    FILE *file = fopen(path, "rb");
    if (!file) return nd_model.has_data ? WRONG("cannot read %s, which holds the model's data", path) : 0;
    fseek(file, 0, SEEK_END);
    const int64_t count = ftell(file) / 8;
    rewind(file);
    inputs->file = nd_allocate(&sim->failure, count, 8);
    const bool whole = inputs->file && (int64_t)fread(inputs->file, 8, (size_t)count, file) == count;
    fclose(file);
    if (!whole || !give_tables(sim, inputs, count)) return WRONG("%s is damaged; compile the model again", path);
    warn_of_silent_sources(sim);
    return check_edges_are_given(sim);
}
