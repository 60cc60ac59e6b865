/* Random numbers: unpredictable ones for identities, and a fast seeded sequence for sampling. */
#pragma once

#include <stdint.h>

/* From the kernel. Never 0. */
uint64_t random_identity(void);

/* SplitMix64: any value of `state` is a good seed. */
static inline uint64_t random_next(uint64_t *state) {
    uint64_t z = *state += 0x9e3779b97f4a7c15;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
}

/* In [0, bound). */
static inline uint32_t random_below(uint64_t *state, uint32_t bound) {
    return (uint32_t)(((random_next(state) >> 32) * bound) >> 32);
}
