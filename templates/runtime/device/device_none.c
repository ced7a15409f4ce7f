/* No GPU: the host's arrays are the only ones. */
#include "nd_device.h"

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"

bool nd_has_device(void) { return false; }
int nd_find_device(nd_sim *sim) { return 0; }
int nd_fill_device(nd_sim *sim) { return 0; }
void nd_empty_device(nd_sim *sim) {}
int nd_will_read(nd_sim *sim, int block) { return 0; }
int nd_will_change(nd_sim *sim, int block) { return 0; }
void nd_run_on_device(nd_sim *sim, int64_t last_step, double deadline) {}

#pragma GCC diagnostic pop
