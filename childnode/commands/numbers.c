#include "childnode/commands/numbers.h"

#include "childnode/trees/atom.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static bool terminate(slice text, char terminated[FLOAT_TEXT_SIZE]) {
    if (text.size >= FLOAT_TEXT_SIZE)
        return false;
    memcpy(terminated, text.data, text.size);
    terminated[text.size] = '\0';
    errno = 0;
    return true;
}

/* `read` is how much of the text gave that number. */
static bool was_strict(slice text, ptrdiff_t read, long double number) {
    bool out_of_range = errno == ERANGE && (isinf(number) || number == 0);
    return read > 0 && (size_t)read == text.size && !isspace((unsigned char)text.data[0]) &&
           !out_of_range && !isnan(number);
}

bool parse_float(slice text, long double *number) {
    char terminated[FLOAT_TEXT_SIZE], *end;
    if (!terminate(text, terminated))
        return false;
    *number = strtold(terminated, &end);
    return was_strict(text, end - terminated, *number);
}

bool parse_score(slice text, double *score) {
    char terminated[FLOAT_TEXT_SIZE], *end;
    int64_t integer;
    if (parse_redis_integer(text, &integer)) {
        *score = (double)integer;
        return true;
    }
    if (!terminate(text, terminated))
        return false;
    *score = strtod(terminated, &end);
    return was_strict(text, end - terminated, *score);
}

bool parse_score_loosely(slice text, double *score) {
    char terminated[FLOAT_TEXT_SIZE], *end;
    if (!terminate(text, terminated))
        return false;
    *score = strtod(terminated, &end);
    return *end == '\0' && !isnan(*score);
}

/* Seventeen decimals, less the zeros at the end. */
slice format_float(long double number, char text[FLOAT_TEXT_SIZE]) {
    slice written = {text, (size_t)snprintf(text, FLOAT_TEXT_SIZE, "%.17Lf", number)};
    while (text[written.size - 1] == '0')
        written.size--;
    if (text[written.size - 1] == '.')
        written.size--;
    return slice_equal(written, SLICE("-0")) ? SLICE("0") : written;
}

slice format_score(double score, char text[SCORE_TEXT_SIZE]) {
    if (!score_is_integer(score) || (score == 0 && signbit(score)))
        return (slice){text, (size_t)snprintf(text, SCORE_TEXT_SIZE, "%.17g", score)};
    digits room;
    slice spelt = spell_integer((int64_t)score, &room);
    return (slice){memcpy(text, spelt.data, spelt.size), spelt.size};
}
