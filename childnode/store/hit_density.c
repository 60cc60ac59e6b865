#include "childnode/store/hit_density.h"

enum {
    LONG_MEMORY = 128, /* in rounds */
    /* Fewer than so many say little: it is added to the recent hits and to their prediction. */
    TELLING_HITS = 8,
    BANDS_AHEAD = 10,
};

static double band_width(unsigned band) {
    return DENSITY_NARROWEST_BAND << band / 2;
}

/* As if one more key had passed through without a hit, so that a stray hit makes no high rate. */
static double past_rate(const density_grade *grade, unsigned band) {
    return grade->past[band].hits / (grade->past[band].exposure + band_width(band));
}

/* It ends at 0, as arithmetic on numbers that have all but vanished is slow. */
static double fade(double sum) {
    return sum < 1e-9 ? 0 : sum - sum / LONG_MEMORY;
}

/* The recent past is a round or two, but reaches back as far as it takes to hold a few hits. So
 * the longer they stay away, the lower the level falls, on a small node as on a large one. */
static void absorb_round(density_grade *grade) {
    double kept = MAX(TELLING_HITS / MAX(grade->recent_hits, TELLING_HITS), 0.5);
    grade->recent_hits *= kept;
    grade->predicted_hits *= kept;
    for (unsigned band = 0; band < DENSITY_BANDS; band++) {
        density_tally *round = &grade->round[band], *past = &grade->past[band];
        past->hits = fade(past->hits) + round->hits;
        past->exposure = fade(past->exposure) + round->exposure;
        grade->recent_hits += round->hits;
        grade->predicted_hits += round->exposure * past_rate(grade, band);
        *round = (density_tally){0};
    }
}

/* Follows an item from the middle of a band until its next hit. */
static double best_mean_rate(const double rates[DENSITY_BANDS], unsigned from) {
    double waiting = 1, hits = 0, ticks = 0, best = 0;
    for (unsigned band = from; band < MIN(from + BANDS_AHEAD, DENSITY_BANDS); band++) {
        double width = band == from ? band_width(band) / 2 : band_width(band);
        waiting /= 1 + rates[band] * width;
        hits += waiting * width * rates[band];
        ticks += waiting * width;
        best = MAX(best, hits / ticks);
    }
    return best;
}

static void forecast(density_grade *grade) {
    double level = (grade->recent_hits + TELLING_HITS) / (grade->predicted_hits + TELLING_HITS);
    double rates[DENSITY_BANDS];
    for (unsigned band = 0; band < DENSITY_BANDS; band++)
        rates[band] = level * past_rate(grade, band);
    for (unsigned band = 0; band < DENSITY_BANDS; band++)
        grade->density[band] = (float)best_mean_rate(rates, band);
}

void density_end_round(density_table *table) {
    for (unsigned i = 0; i < USAGE_GRADES; i++) {
        absorb_round(&table->grades[i]);
        forecast(&table->grades[i]);
    }
}
