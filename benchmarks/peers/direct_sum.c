/* Optical flow by the direct sum over steps, cells, lags and offsets, with a kernel for each cell.
 * Usage: direct_sum CELLS STEPS */
#include <math.h>
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>

enum { LAGS = 20, REACH = 12, OFFSETS = 2 * REACH + 1 };

int main(int argc, char **argv) {
    if (argc != 3) return fputs("usage: direct_sum CELLS STEPS\n", stderr), 2;
    const long cells = atol(argv[1]), steps = atol(argv[2]), width = cells + 2 * REACH;
    double(*kernel)[LAGS][OFFSETS] = malloc(cells * sizeof *kernel), change[LAGS];
    double *frames = calloc((steps + LAGS) * width, sizeof(double)), *flow = malloc(steps * cells * sizeof(double));
    if (!kernel || !frames || !flow) return fputs("out of memory\n", stderr), 1;
    for (int lag = 0; lag < LAGS; lag++) change[lag] = pow(lag, 6) * (7 - lag) * exp(-lag) / tgamma(8);
    for (long cell = 0; cell < cells; cell++) {
        const double sigma = 3 + 2 * drand48();
        for (int k = 0; k < OFFSETS; k++) {
            const double x = k - REACH,
                         slope = -x * exp(-x * x / (2 * sigma * sigma)) / (pow(sigma, 3) * sqrt(2 * M_PI));
            for (int lag = 0; lag < LAGS; lag++) kernel[cell][lag][k] = slope * pow(lag, 7) * exp(-lag) / 5040;
        }
        for (long t = 0; t < steps; t++) frames[(t + LAGS) * width + cell + REACH] = sin(2 * M_PI * 0.016 * (cell - t));
    }

    const double start = omp_get_wtime();
    for (long t = 0; t < steps; t++) {
#pragma omp parallel for
        for (long cell = 0; cell < cells; cell++) {
            double in_space = 0, in_time = 0;
            for (int lag = 0; lag < LAGS; lag++) {
                const double *centre = frames + (t + LAGS - lag) * width + cell + REACH;
                for (int k = 0; k < OFFSETS; k++) in_space += kernel[cell][lag][k] * centre[REACH - k];
                in_time += change[lag] * *centre;
            }
            flow[t * cells + cell] = -in_space * in_time / (in_space * in_space + 0.0009);
        }
    }
    printf("{\"seconds\": %.3f, \"flow\": %.4f}\n", omp_get_wtime() - start, flow[(steps - 1) * cells + cells / 2]);
}
