/* The delay lines: how long they must be, and how they are written, saved and restored. */
#include "nd_engine.h"

#define EACH_DELAY_LINE(variable)                                                                                      \
    for (int variable = 0; variable < nd_model.variables; variable++)                                                  \
        if (nd_model.variable[variable].flags & ND_REMEMBERED)

static int widen(nd_delay_span *span, int block, double steps, nd_failure *failure) {
    if (nd_check_steps(block, steps, failure)) return 1;
    if (steps < (double)span->shortest) span->shortest = (int64_t)steps;
    if (steps > (double)span->longest) span->longest = (int64_t)steps;
    return 0;
}

static void measure_part(const nd_part *part, int variable, nd_delay_span *span) {
    const real *steps = nd_array_of(part, variable);
    const int64_t first = part->synapses ? 0 : part->neurons.begin;
    const int64_t end = part->synapses ? part->synapses->count : part->neurons.end;
    for (int64_t k = first; k < end; k++) {
        if (!part->synapses && nd_is_padding(part->neurons.layout, (int32_t)k)) continue;
        if (widen(span, part->block, steps[k], part->failure)) return;
    }
}

ND_RARE int nd_measure_delay_lines(nd_sim *sim) {
    EACH_DELAY_LINE (variable) sim->delay_lines[variable].shortest = ND_MOST_STEPS;
    for (const nd_tap *tap = nd_model.tap; tap < nd_model.tap + nd_model.taps; tap++) {
        const nd_variable *steps = &nd_model.variable[tap->steps];
        nd_delay_span span = {ND_MOST_STEPS, 0};
        if (steps->kind == ND_PARAMETER) widen(&span, steps->block, sim->parameters[tap->steps], &sim->failure);
        else
            ND_EACH_WORKER (worker, sim) measure_part(worker->parts[steps->block], tap->steps, &span);
        nd_reduce(&sim->comm, &span.shortest, 1, ND_MINIMUM);
        nd_reduce(&sim->comm, &span.longest, 1, ND_MAXIMUM);
        nd_delay_line *line = &sim->delay_lines[tap->line];
        if (span.longest > line->longest) line->longest = span.longest;
        if (tap->of_source && span.shortest < line->shortest) line->shortest = span.shortest;
        if (!line->shortest) sim->meets_only_for_events = false;
    }
    return nd_model.taps && nd_any_rank_failed(sim);
}

ND_RARE int nd_allocate_delay_lines(nd_sim *sim) {
    EACH_DELAY_LINE (variable) {
        const nd_population_state *owner = &sim->populations[nd_model.variable[variable].block];
        nd_delay_line *line = &sim->delay_lines[variable];
        const bool is_shared = line->shortest < ND_MOST_STEPS && !nd_has_device();
        const int64_t ahead = is_shared ? sim->window : 0; /* of another worker that still reads */
        line->elements = owner->elements;
        for (line->slots = 1; line->slots <= line->longest + ahead;) line->slots *= 2;
        if (nd_check_rank_memory(sim, (double)line->slots * (double)line->elements * sizeof(real))) return 1;
        line->values = nd_allocate(&sim->failure, line->slots * line->elements, sizeof(real));
        if (!line->values) return 1;
        if (is_shared && line->shortest)
            sim->exchanged.lines[sim->exchanged.line_count++] = (nd_shared_line){line, owner->layout, owner->bounds};
    }
    return 0;
}

void nd_remember(const nd_part *part, int variable, int64_t step) {
    const nd_neurons own = part->neurons;
    real *row = nd_row_at(&part->delay_lines[variable], step);
    memcpy(row + own.begin, nd_array_of(part, variable) + own.begin, (size_t)(own.end - own.begin) * sizeof *row);
}

/* ---- Checkpoints ---- */

int64_t nd_delay_line_rows(const nd_sim *sim, int variable) { return sim->delay_lines[variable].longest; }
int nd_has_delayed_values(const nd_sim *sim, int variable) { return sim->step > sim->delay_lines[variable].first_step; }

static int64_t values_in_line(const nd_sim *sim, int variable) {
    const int block = nd_model.variable[variable].block;
    return nd_delay_line_rows(sim, variable) * sim->blocks[block].size * nd_compartments(sim, block);
}

/* Between the line and a table of the host, whose rows have each neuron with its compartments. */
static void copy_rows(const nd_sim *sim, int variable, nd_neurons own, const double *from_host, double *to_host) {
    const nd_delay_line *line = &sim->delay_lines[variable];
    for (int64_t lag = 1; lag <= line->longest; lag++) {
        real *row = nd_row_at(line, sim->step - lag);
        for (int32_t neuron = own.first; neuron < own.last; neuron++)
            for (int32_t c = 0; c < own.layout.compartments; c++) {
                const int64_t place = ((lag - 1) * own.layout.neurons + neuron) * own.layout.compartments + c;
                if (to_host) to_host[place] = row[nd_element(own.layout, neuron, c)];
                else row[nd_element(own.layout, neuron, c)] = (real)from_host[place];
            }
    }
}

ND_RARE int nd_read_delay_line(nd_sim *sim, int variable, double *values) {
    const int block = nd_model.variable[variable].block;
    const int64_t count = values_in_line(sim, variable);
    nd_begin_call(sim);
    if (nd_will_read(sim, block)) return 1;
    memset(values, 0, (size_t)count * sizeof *values);
    ND_EACH_WORKER (worker, sim) copy_rows(sim, variable, worker->parts[block]->neurons, NULL, values);
    nd_reduce(&sim->comm, values, count, ND_MERGE);
    return 0;
}

ND_RARE void nd_write_delay_line(nd_sim *sim, int variable, const double *values) {
    const int block = nd_model.variable[variable].block;
    sim->delay_lines[variable].first_step = 0;
    if (!nd_are_finite(values, values_in_line(sim, variable))) sim->passes_odd_values = true;
    copy_rows(sim, variable, nd_part_of(sim, block, 0, (int32_t)sim->blocks[block].size).neurons, values, NULL);
}
