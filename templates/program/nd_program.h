/* The parts of the standalone program. */
#ifndef ND_PROGRAM_H
#define ND_PROGRAM_H

#include "../engine/nd_engine.h"

#include <stdio.h>
#include <stdlib.h>

/* arguments.c. Each returns 0, or 1 with the cause in nd_last_failure. */
int nd_read_quantity(nd_sim *sim, const char *name, const char *text, const char *unit, double *value);
int nd_apply_setting(nd_sim *sim, const char *assignment, double *storage);
/* Gives the tables in inputs.bin, beside the program, and leaves in `storage` the memory to free. */
int nd_load_inputs(nd_sim *sim, const char *program, void **storage);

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
