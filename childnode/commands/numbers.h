/* Fractions as text, read and written as Redis does. */
#pragma once

#include "common/base/slice.h"
#include "common/base/util.h"

/* Redis's bound, which holds any long double written without an exponent. */
#define FLOAT_TEXT_SIZE (5 * KIB)
#define SCORE_TEXT_SIZE 32

#define ERROR_NOT_FLOAT "ERR value is not a valid float"

/* None of these takes NaN. */
bool parse_float(slice text, long double *number);
bool parse_score(slice text, double *score);
/* A range's end may also be empty, begin with spaces, or be too large. */
bool parse_score_loosely(slice text, double *score);

slice format_float(long double number, char text[FLOAT_TEXT_SIZE]);

/* If so, it is quick to format. */
static inline bool score_is_integer(double score) {
    return score > -1e17 && score < 1e17 && (double)(int64_t)score == score;
}

slice format_score(double score, char text[SCORE_TEXT_SIZE]);
