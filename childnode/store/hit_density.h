/* Hit density: how many hits an item can be expected to earn for each tick that it is kept, learned
 * from what became of others of its grade and age. The idea is that of LHD (Beckmann, Chen and
 * Cidon, NSDI 2018).
 *
 * For each grade and each band of ages it is told of the hits, and of the exposure: the time that
 * keys, all together, spent there. Their quotient is a rate. An item's density is the best mean
 * rate that it would reach by being kept for one band, or two, or more, so it is worth waiting
 * through a quiet age for a busy one, as in a loop.
 *
 * Rates need a long memory to be exact, and a short one to be current. So the shape of a grade's
 * rates comes from the long past, and their level from the last few rounds: when a grade gets a
 * tenth of the hits that its past predicts, all its densities fall to a tenth at once. */
#pragma once

#include "childnode/store/usage.h"

enum {
    DENSITY_BANDS = 32,
    DENSITY_NARROWEST_BAND = USAGE_LAP / 16, /* in ticks. Every other band is twice as wide */
};

typedef struct {
    double hits, exposure;
} density_tally;

typedef struct {
    density_tally round[DENSITY_BANDS], past[DENSITY_BANDS];
    double recent_hits, predicted_hits;
    float density[DENSITY_BANDS];
} density_grade;

/* All zeros is a table that knows nothing, and gives 0 for everything. */
typedef struct {
    density_grade grades[USAGE_GRADES];
} density_table;

static inline unsigned density_band(uint32_t age) {
    uint32_t units = age / DENSITY_NARROWEST_BAND + 2;
    unsigned doublings = 30 - (unsigned)__builtin_clz(units);
    return 2 * doublings + (units >> doublings & 1);
}

_Static_assert(USAGE_TICKS / DENSITY_NARROWEST_BAND <= 1 << DENSITY_BANDS / 2,
               "every age has a band");

static inline void density_count_hit(density_table *table, usage used) {
    table->grades[used.grade].round[density_band(used.age)].hits++;
}

static inline void density_count_exposure(density_table *table, usage used, double ticks) {
    table->grades[used.grade].round[density_band(used.age)].exposure += ticks;
}

/* As of the end of the last round. */
static inline float density_of(const density_table *table, usage used) {
    return table->grades[used.grade].density[density_band(used.age)];
}

/* Learns from what was counted since the last call. */
void density_end_round(density_table *table);
