/* Euler-Maruyama paths of a ring of 1,000 sites: ./ring PATHS prints the seconds for each step.
 * The normals are drawn first, so that the compiler can vectorise the step. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "normals.h"

enum { N = 1000, STEPS = 400 };
static double states[2][N + 2], noise[N + 2];

int main(int argc, char **argv) {
    int paths = argc > 1 ? atoi(argv[1]) : 100;
    Rng g = {0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 1};
    double sum = 0;
    build_ziggurat();
    clock_t began = clock();
    for (int path = 0; path < paths; path++) {
        memset(states, 0, sizeof states);
        for (int n = 0; n < STEPS; n++) {
            double *restrict x = states[n & 1], *restrict y = states[~n & 1];
            for (int i = 1; i <= N; i++) noise[i] = normal(&g);
            x[0] = x[N], x[N + 1] = x[1];
            for (int i = 1; i <= N; i++)
                y[i] = x[i] * (0.96 - 0.01 * x[i] * x[i]) + 0.01 * (x[i - 1] + x[i + 1])
                     + 0.07071067811865475 * noise[i];
        }
        sum += states[STEPS & 1][1];
    }
    printf("%g %g\n", (double)(clock() - began) / CLOCKS_PER_SEC / paths / STEPS, sum);
}
