/* One process: there is nobody to tell. */
#include "nd_parallel.h"

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"

const char *nd_mpi_library(void) { return ""; }

int nd_join_ranks(nd_communicator *comm, int64_t fortran_communicator, nd_failure *failure) {
    return nd_fail(failure, ND_WRONG_MODEL, 0, "this model was compiled without MPI");
}

void nd_leave_ranks(nd_communicator *comm) {}
int nd_start_ranks(nd_communicator *comm, nd_failure *failure) { return 0; }
void nd_stop_ranks(void) {}

void nd_reduce(const nd_communicator *comm, void *items, int64_t count, nd_combination how) {
    if (how == ND_SUM_BEFORE) memset(items, 0, (size_t)count * sizeof(int64_t));
}

void nd_broadcast(const nd_communicator *comm, void *bytes, int count, int from_rank) {}

/* The rest is called only if there are several ranks. */
void nd_gather_array(const nd_communicator *comm, real *array, nd_pieces pieces) {}
void nd_gather_rows(const nd_communicator *comm, double *rows, int64_t count, int64_t columns, nd_pieces pieces) {}
void nd_start_send(const nd_communicator *comm, const real *values, int count, int to_rank, int tag) {}
void nd_start_receive(const nd_communicator *comm, real *values, int count, int from_rank, int tag) {}
void nd_finish_transfers(const nd_communicator *comm) {}
int32_t *nd_room_for_message(const nd_communicator *comm, int64_t words) { __builtin_trap(); }
int nd_exchange_messages(const nd_communicator *comm, int32_t words, int flags) { return flags; }
const int32_t *nd_message_from(const nd_communicator *comm, int rank) { __builtin_trap(); }

#pragma GCC diagnostic pop
