/* device/ is what the engine asks of a GPU. A target links device_none.c, or the files of cuda/. */
#ifndef ND_DEVICE_H
#define ND_DEVICE_H

#include "../network/nd_network.h"

#pragma GCC visibility push(hidden)

bool nd_has_device(void);
int nd_find_device(nd_sim *sim);
int nd_fill_device(nd_sim *sim);
void nd_empty_device(nd_sim *sim); /* the next run fills it again */
/* Whoever reads or changes a block's arrays on the host says so first. To read, ND_NONE means all blocks. */
int nd_will_read(nd_sim *sim, int block);
int nd_will_change(nd_sim *sim, int block);
void nd_run_on_device(nd_sim *sim, int64_t last_step, double deadline);

#pragma GCC visibility pop

#endif
