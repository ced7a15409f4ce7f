/* Turns M, which is G or F for some step, into that for two such steps: 2 M + G M. */
static void nd_double_the_step(int n, double G[n][n], double M[n][n]) {
    double next[n][n];
    for (int row = 0; row < n; row++)
        for (int column = 0; column < n; column++) {
            next[row][column] = 2 * M[row][column];
            for (int k = 0; k < n; k++) next[row][column] += G[row][k] * M[k][column];
        }
    memcpy(M, next, sizeof next);
}

/* For the linear equations dx/dt = A x + b, the exact step of length h adds G x + F b to x. To find G and F, this
 * starts from a step so short that Euler's method is exact, with G = h A and F = h, and keeps doubling it. */
static void nd_exact_step(int n, double h, double A[n][n], double G[n][n], double F[n][n]) {
    const int doublings = 80;
    for (int row = 0; row < n; row++)
        for (int column = 0; column < n; column++) {
            G[row][column] = ldexp(h, -doublings) * A[row][column];
            F[row][column] = ldexp(h, -doublings) * (row == column);
        }
    for (int k = 0; k < doublings; k++) {
        nd_double_the_step(n, G, F);
        nd_double_the_step(n, G, G);
    }
}
