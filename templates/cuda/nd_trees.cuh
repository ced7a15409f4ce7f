/* The tree solver of neurons/nd_cable.h, with several threads for a cell and the same operations.
 *
 * The links of one level lie on different branches, so threads take them side by side. A single cell gets as many
 * lanes of a warp as its widest level can use. In a group of interleaved cells each lane has a cell, so that loads
 * coalesce, and the warps of the thread block share a level.
 */
#ifndef ND_TREES_CUH
#define ND_TREES_CUH

#include "nd_team.cuh"

#pragma GCC visibility push(hidden)

ND_DEFINE_SOLVER(nd_tree, real)

template <int state, int first_array, bool is_centred> ND_DEVICE void nd_solve_trees(nd_self *self, int64_t step) {
    const nd_layout layout = self->neurons.layout;
    const int32_t stride = layout.group, worker = (int32_t)threadIdx.x / stride;
    const bool is_alone = stride == 1;
    const int32_t workers = !is_alone                      ? ND_THREADS / stride
                            : self->widest_level < ND_WARP ? self->widest_level
                                                           : ND_WARP;
    if (worker >= workers) return;
    const auto meet = [&] { is_alone ? __syncwarp(ND_WHOLE_WARP >> (ND_WARP - workers)) : __syncthreads(); };

    const int32_t neuron = (int32_t)(nd_here.member.rank * stride + threadIdx.x % stride);
    const int32_t at = nd_element(layout, neuron, 0);
    const bool has_cell = neuron < layout.neurons;
    real *const *arrays = self->own + first_array;
    const real *g = arrays[ND_CONDUCTANCE] + at, *far = arrays[ND_FAR_RESISTANCE] + at, reach = is_centred ? 2 : 1;
    real *v = self->own[state] + at, *diagonal = arrays[ND_DIAGONAL] + at, *right = arrays[ND_RIGHT_SIDE] + at;
    const nd_link *tree = self->tree;
    const auto each_link = [&](int32_t level, auto body) {
        for (int32_t k = self->levels[level] + worker; has_cell && k < self->levels[level + 1]; k += workers)
            body(tree + k);
        meet();
    };

    for (int32_t level = self->level_count - 1; level >= 0; level--)
        each_link(level, [&](const nd_link *link) {
            if (!link->fork) nd_tree_link(link, stride, v, g, diagonal, right);
            else if (nd_starts_joint(link)) nd_tree_fork(link, stride, v, g, far, diagonal, right);
        });
    if (has_cell && !worker) {
        nd_tree_pivot(tree, stride, reach, v, diagonal, right);
        nd_watch(self, step, v[tree->own * stride]); /* a NaN anywhere has reached it */
    }
    meet();
    for (int32_t level = 0; level < self->level_count; level++)
        each_link(level, [&](const nd_link *link) { nd_tree_outward(link, stride, reach, v, diagonal, right); });
}

#pragma GCC visibility pop

#endif
