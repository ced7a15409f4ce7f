/* Turns the first finding of each block's guards, on any worker of any rank, into words. */
#include "nd_network.h"

#include <stdio.h>

int nd_has_guards(void) {
    for (int b = 0; b < nd_model.blocks; b++)
        if (nd_model.block[b].guards) return 1;
    return 0;
}

ND_RARE void nd_forget_warnings(nd_sim *sim) {
    for (int b = 0; b < nd_model.blocks; b++) {
        sim->blocks[b].has_warned = false;
        ND_EACH_WORKER (worker, sim) worker->parts[b]->tripped = ND_NO_FINDING;
    }
}

ND_RARE static const char *describe(nd_sim *sim, int b, nd_finding finding) {
    const nd_part *part = sim->workers->parts[b];
    const nd_guard *guard = &nd_model.block[b].guard[finding.place & ((1 << ND_GUARD_BITS) - 1)];
    const int32_t site = (int32_t)(finding.place >> ND_GUARD_BITS), compartments = part->neurons.layout.compartments;
    char compartment[32] = "";
    if (compartments > 1) snprintf(compartment, sizeof compartment, ", compartment %d,", site % compartments);
    snprintf(sim->warning, sizeof sim->warning, "%s in %sneuron %d%s at t = %.15g%s, with dt = %g%s\n  hint: %s",
             guard->trouble, nd_is_population(b) ? "" : "a synapse onto ", site / compartments, compartment,
             nd_time(part, finding.step), nd_time_unit(), nd_time(part, 1), nd_time_unit(), guard->hint);
    return sim->warning;
}

const char *nd_take_warning(nd_sim *sim) {
    int64_t first = INT64_MAX; /* by step, and then by block */
    for (int b = 0; b < nd_model.blocks; b++)
        ND_EACH_WORKER (worker, sim) {
            const int64_t step = worker->parts[b]->tripped.step;
            if (!sim->blocks[b].has_warned && step < INT64_MAX && step * nd_model.blocks + b < first)
                first = step * nd_model.blocks + b;
        }
    nd_reduce(&sim->comm, &first, 1, ND_MINIMUM);
    if (first == INT64_MAX) return NULL;

    const int b = (int)(first % nd_model.blocks);
    nd_finding finding = {first / nd_model.blocks, INT64_MAX};
    ND_EACH_WORKER (worker, sim) {
        const nd_finding own = worker->parts[b]->tripped;
        if (own.step == finding.step && own.place < finding.place) finding.place = own.place;
    }
    nd_reduce(&sim->comm, &finding.place, 1, ND_MINIMUM);
    sim->blocks[b].has_warned = true;
    return describe(sim, b, finding);
}
