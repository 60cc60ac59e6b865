#include "childnode/store/hit_density.h"

enum {
    LONG_MEMORY = 128, /* in rounds */
    SHORT_MEMORY = 2,
    /* Added to the recent hits and to their prediction, so that a few say little. */
    BENEFIT_OF_DOUBT = 16,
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
static double fade(double sum, unsigned memory) {
    return sum < 1e-9 ? 0 : sum - sum / memory;
}

static void absorb_round(density_grade *grade) {
    grade->recent_hits = fade(grade->recent_hits, SHORT_MEMORY);
    grade->predicted_hits = fade(grade->predicted_hits, SHORT_MEMORY);
    for (unsigned band = 0; band < DENSITY_BANDS; band++) {
        density_tally *round = &grade->round[band], *past = &grade->past[band];
        past->hits = fade(past->hits, LONG_MEMORY) + round->hits;
        past->exposure = fade(past->exposure, LONG_MEMORY) + round->exposure;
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
    double level =
        (grade->recent_hits + BENEFIT_OF_DOUBT) / (grade->predicted_hits + BENEFIT_OF_DOUBT);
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
