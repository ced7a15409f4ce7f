/* The parts of the standalone program. */
#ifndef ND_PROGRAM_H
#define ND_PROGRAM_H

#include "../engine/nd_engine.h"

#include <stdio.h>
#include <stdlib.h>

/* An input whose samples have times of their own. */
typedef struct {
    nd_table samples;
    const double *times; /* NULL for any other variable */
    double end;
    bool is_linear;
    int64_t begun; /* how many samples have been reached */
    double *rows;  /* for the steps at hand */
} nd_series;

typedef struct {
    void *file;        /* the contents of inputs.bin */
    nd_series *series; /* by variable */
    int64_t steps_at_a_time, supplied_until;
} nd_inputs;

/* arguments.c. Each returns 0, or 1 with the cause in nd_last_failure. */
int nd_read_quantity(nd_sim *sim, const char *name, const char *text, const char *unit, double *value);
int nd_apply_setting(nd_sim *sim, const char *assignment, double *storage);
/* Gives the tables in inputs.bin, beside the program. */
int nd_load_inputs(nd_sim *sim, const char *program, nd_inputs *inputs);

/* series.c */
int nd_check_series(nd_sim *sim, nd_inputs *inputs, int64_t steps); /* once, after the build */
/* Gives the next rows if the runtime has run out of them. Returns the step up to which it has them. */
int64_t nd_supply_series(nd_sim *sim, nd_inputs *inputs, int64_t last_step);
void nd_free_inputs(nd_inputs *inputs);
/* output.c: text results, the same as `neurodsl run` writes. */
typedef struct {
    const char *folder; /* NULL to write nothing */
    FILE **files;
    double **traces;
    int64_t *spikes;
    int64_t steps_at_a_time;
} nd_output;

int nd_open_output(nd_sim *sim, nd_output *output);
int nd_write_output(nd_sim *sim, nd_output *output, int64_t first_step);
/* The files take their names only now. Those of an incomplete run never replace earlier ones. */
int nd_close_output(nd_sim *sim, nd_output *output, bool complete);

#endif
