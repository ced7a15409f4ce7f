/* Where neurons and their compartments lie in a population's arrays. An element is one place in such an array. */
#ifndef ND_LAYOUT_H
#define ND_LAYOUT_H

#include "../support/nd_basics.h"

#pragma GCC visibility push(hidden)

enum {
    ND_TILE = 64, /* arrays are padded, and work is split, in tiles of this many elements */
    ND_WARP = 32, /* the threads of a GPU that load together */
};

/* `group` neurons are interleaved, so that a vector holds one compartment of several. For point neurons, a group is a
 * tile, and element and neuron are the same. */
typedef struct {
    int32_t neurons, compartments, group;
    int32_t span; /* elements in a group, padded to whole tiles */
} nd_layout;

ND_INLINE int32_t nd_element(nd_layout layout, int32_t neuron, int32_t compartment) {
    if (layout.compartments == 1 && layout.group == layout.span) return neuron;
    return neuron / layout.group * layout.span + compartment * layout.group + neuron % layout.group;
}

ND_INLINE int32_t nd_neuron_of(nd_layout layout, int32_t element) {
    if (layout.compartments == 1 && layout.group == layout.span) return element;
    return element / layout.span * layout.group + element % layout.group;
}

ND_INLINE int32_t nd_compartment_of(nd_layout layout, int32_t element) { return element % layout.span / layout.group; }

/* Whether it lies past the last compartment of its group. */
ND_INLINE bool nd_is_padding(nd_layout layout, int32_t element) {
    return layout.group != layout.span && nd_compartment_of(layout, element) >= layout.compartments;
}

/* The elements that hold the neurons below `neuron`, in whole groups. */
ND_INLINE int64_t nd_elements_below(nd_layout layout, int64_t neuron) {
    return (neuron + layout.group - 1) / layout.group * layout.span;
}

/* Some neighbouring neurons of a population, such as those that one worker owns. */
typedef struct {
    nd_layout layout;
    int32_t first, last; /* the neurons first .. last - 1 */
    int32_t begin, end;  /* their elements */
    int32_t trigger;     /* the compartment in which spikes arise and states are held */
} nd_neurons;

/* Of one of their elements: whether it holds a neuron's value, and is not there only to fill a tile or a group. */
ND_INLINE bool nd_is_in_use(const nd_neurons *neurons, int32_t element) {
    return nd_neuron_of(neurons->layout, element) < neurons->last && !nd_is_padding(neurons->layout, element);
}

ND_INLINE int32_t nd_trigger_of(const nd_neurons *neurons, int32_t neuron) {
    return nd_element(neurons->layout, neuron, neurons->trigger);
}

#pragma GCC visibility pop

#endif
