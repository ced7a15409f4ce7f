/* One process: there is nobody to tell. */
#include "nd_runtime.h"

int nd_join(nd_sim *sim, int64_t fortran_communicator) {
    (void)fortran_communicator;
    return nd_fail(sim, NULL, ND_WRONG_MODEL, 0, "this model was compiled without MPI");
}

void nd_reduce(nd_sim *sim, void *items, int64_t count, nd_reduction how) {
    (void)sim;
    if (how == ND_SUM_BEFORE) memset(items, 0, (size_t)count * sizeof(int64_t));
}

bool nd_exchange_spikes(nd_sim *sim, int64_t first_stamp, int64_t last_stamp, bool stop) {
    (void)sim, (void)first_stamp, (void)last_stamp;
    return stop;
}

void nd_broadcast(nd_sim *sim, void *bytes, int count, int from_rank) {
    (void)sim, (void)bytes, (void)count, (void)from_rank;
}
void nd_share_array(nd_sim *sim, int block, real *array) { (void)sim, (void)block, (void)array; }
void nd_start_borders(nd_sim *sim, int pass) { (void)sim, (void)pass; }
void nd_finish_borders(nd_sim *sim) { (void)sim; }
void nd_gather_samples(nd_sim *sim, int block, nd_view view, double *rows, int64_t count) {
    (void)sim, (void)block, (void)view, (void)rows, (void)count;
}
void nd_leave(nd_sim *sim) { (void)sim; }
int nd_start_ranks(nd_sim *sim) { return (void)sim, 0; }
void nd_stop_ranks(void) {}
const char *nd_mpi_library(void) { return ""; }
