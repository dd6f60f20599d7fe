/* The normals of the yardsticks. */
#include <math.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))

typedef struct { uint64_t a, b, c, d; } Rng;

/* xoshiro256++ */
INLINE uint64_t rotl(uint64_t x, int k) { return x << k | x >> (64 - k); }
INLINE uint64_t bits(Rng *g) {
    uint64_t out = rotl(g->a + g->d, 23) + g->a, t = g->b << 17;
    g->c ^= g->a, g->d ^= g->b, g->b ^= g->c, g->a ^= g->d, g->c ^= t, g->d = rotl(g->d, 45);
    return out;
}
INLINE double uniform(Rng *g) { return ((bits(g) >> 11) + 0.5) * 0x1p-53; }

/* 256-layer ziggurat */
static const double TAIL = 3.6541528853610088, AREA = 4.92867323399e-3;
static double edge[257], height[257];
static void build_ziggurat(void) {
    edge[0] = AREA / exp(-TAIL * TAIL / 2), edge[1] = TAIL;
    for (int i = 2; i < 256; i++)
        edge[i] = sqrt(-2 * log(AREA / edge[i - 1] + exp(-edge[i - 1] * edge[i - 1] / 2)));
    for (int i = 0; i <= 256; i++) height[i] = exp(-edge[i] * edge[i] / 2);
}
INLINE double normal(Rng *g) {
    for (;;) {
        uint64_t r = bits(g);
        int i = r & 255;
        double z = (double)((int64_t)r >> 11) * 0x1p-52 * edge[i], u;
        if (__builtin_expect(fabs(z) < edge[i + 1], 1)) return z;
        if (i == 0) {
            do u = -log(uniform(g)) / TAIL; while (-2 * log(uniform(g)) < u * u);
            return copysign(TAIL + u, z);
        }
        if (height[i] + uniform(g) * (height[i + 1] - height[i]) < exp(-z * z / 2)) return z;
    }
}
