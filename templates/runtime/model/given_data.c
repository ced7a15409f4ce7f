/* Data that the host gave: initial values, inputs, and the kernels of convolutions. */
#include "nd_model.h"

double nd_given_initial(const nd_part *self, nd_place at, int array, double written) {
    const nd_table *table = &self->own_tables[array];
    if (!nd_is_population(self->block)) {
        if (table->columns == 1) return table->values[table->rows == 1 ? 0 : at.edge];
        const int64_t position = nd_initial_host_position(self->synapses, at.synapse);
        return position == ND_NONE ? written : table->values[position];
    }
    const int64_t row = table->rows == 1 ? 0 : at.neuron;
    const int64_t column = nd_compartment_of(self->neurons.layout, at.element);
    return table->values[row * table->columns + (column < table->columns ? column : table->columns - 1)];
}

void nd_read_input(nd_part *part, int variable, int64_t step) {
    const nd_table *table = &part->tables[variable];
    const nd_neurons own = part->neurons;
    const double *row = nd_input_row(table, step);
    real *array = nd_array_of(part, variable);
    if (!row || table->columns == 1) {
        const real value = row ? (real)*row : 0;
        for (int32_t element = own.begin; element < own.end; element++) array[element] = value;
        return;
    }
    for (int32_t c = 0; c < own.layout.compartments; c++)
        for (int32_t neuron = own.first; neuron < own.last; neuron++)
            array[nd_element(own.layout, neuron, c)] = (real)row[neuron];
}

double nd_table_entry(const nd_part *self, int variable, double kernel, double tap, double taps) {
    const nd_table *table = &self->tables[variable];
    const double kernels = (double)(table->rows * table->columns) / taps;
    if (kernels == 1) kernel = 0;
    return kernel >= 0 && kernel < kernels && kernel == rint(kernel) ? table->values[llrint(kernel * taps + tap)] : NAN;
}
