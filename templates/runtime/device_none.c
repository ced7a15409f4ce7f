/* No GPU: the host's arrays are the only ones. */
#include "nd_runtime.h"

bool nd_has_device(void) { return false; }
int nd_find_device(nd_sim *sim) { return (void)sim, 0; }
int nd_fill_device(nd_sim *sim) { return (void)sim, 0; }
int nd_will_read(nd_sim *sim, int block) { return (void)sim, (void)block, 0; }
int nd_will_change(nd_sim *sim, int block) { return (void)sim, (void)block, 0; }
void nd_empty_device(nd_sim *sim) { (void)sim; }
void nd_run_on_device(nd_sim *sim, int64_t last_step, double deadline) { (void)sim, (void)last_step, (void)deadline; }
