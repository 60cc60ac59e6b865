#include "common/base/units.h"

#include "common/base/text.h"
#include "common/base/util.h"

#include <inttypes.h>
#include <stdio.h>

typedef struct {
    const char *suffix;
    uint64_t scale;
} unit;

/* Largest first, and each list ends with a NULL suffix. The first of a scale is how it is shown. */
static const unit size_units[] = {
    {"T", 1ULL << 40}, {"TB", 1ULL << 40}, {"TiB", 1ULL << 40}, {"Ti", 1ULL << 40},
    {"G", 1ULL << 30}, {"GB", 1ULL << 30}, {"GiB", 1ULL << 30}, {"Gi", 1ULL << 30},
    {"M", 1ULL << 20}, {"MB", 1ULL << 20}, {"MiB", 1ULL << 20}, {"Mi", 1ULL << 20},
    {"K", 1ULL << 10}, {"KB", 1ULL << 10}, {"KiB", 1ULL << 10}, {"Ki", 1ULL << 10},
    {"", 1},           {"B", 1},           {NULL, 0},
};

static const unit duration_units[] = {
    {"d", 86400000}, {"h", 3600000}, {"m", 60000}, {"s", 1000}, {"", 1000}, {"ms", 1}, {NULL, 0},
};

static slice take_digits(slice *text) {
    size_t count = 0;
    while (count < text->size && text->data[count] >= '0' && text->data[count] <= '9')
        count++;
    slice digits = {text->data, count};
    if (count > 0)
        *text = slice_after(*text, count);
    return digits;
}

bool parse_unsigned(slice text, uint64_t *out) {
    slice digits = take_digits(&text);
    if (digits.size == 0 || text.size > 0)
        return false;
    uint64_t number = 0;
    for (size_t i = 0; i < digits.size; i++)
        if (__builtin_mul_overflow(number, 10, &number) ||
            __builtin_add_overflow(number, digits.data[i] - '0', &number))
            return false;
    *out = number;
    return true;
}

bool parse_signed(slice text, int64_t *out) {
    bool negative = slice_take_prefix(&text, SLICE("-"));
    uint64_t magnitude;
    if (!parse_unsigned(text, &magnitude) || magnitude > (uint64_t)INT64_MAX + negative)
        return false;
    *out = (int64_t)(negative ? -magnitude : magnitude);
    return true;
}

bool parse_redis_integer(slice text, int64_t *number) {
    bool negative = text.size > 0 && text.data[0] == '-';
    size_t digits = text.size - negative;
    if (digits == 0 || digits > 19 || (text.data[negative] == '0' && text.size > 1))
        return false;
    uint64_t magnitude = 0;
    for (size_t i = negative; i < text.size; i++) {
        unsigned digit = (unsigned)(text.data[i] - '0');
        if (digit > 9)
            return false;
        magnitude = magnitude * 10 + digit;
    }
    *number = (int64_t)(negative ? -magnitude : magnitude);
    return magnitude <= (uint64_t)INT64_MAX + negative;
}

/* 0.digits x scale, rounded up: long multiplication, so that it is exact at any length. */
static uint64_t scale_fraction(slice digits, uint64_t scale) {
    uint64_t carry = 0;
    bool inexact = false;
    for (size_t i = digits.size; i-- > 0;) {
        carry += (uint64_t)(digits.data[i] - '0') * scale;
        inexact |= carry % 10 != 0;
        carry /= 10;
    }
    return carry + inexact;
}

static bool parse_scaled(slice text, const unit *units, uint64_t most, uint64_t *out) {
    uint64_t number;
    if (!parse_unsigned(take_digits(&text), &number))
        return false;
    slice fraction = {0};
    if (slice_take_prefix(&text, SLICE("."))) {
        fraction = take_digits(&text);
        if (fraction.size == 0)
            return false;
    }
    while (units->suffix && !slice_is_word(text, units->suffix))
        units++;
    if (!units->suffix || __builtin_mul_overflow(number, units->scale, &number) ||
        __builtin_add_overflow(number, scale_fraction(fraction, units->scale), &number) ||
        number > most)
        return false;
    *out = number;
    return true;
}

bool parse_size(slice text, uint64_t *out) {
    return parse_scaled(text, size_units, INT64_MAX, out);
}

bool parse_duration(slice text, millis *out) {
    uint64_t duration;
    if (!parse_scaled(text, duration_units, (1ULL << 53) - 1, &duration))
        return false;
    *out = (millis)duration;
    return true;
}

static unit_text format_scaled(uint64_t number, const unit *units) {
    unit_text result = {"0"};
    if (number == 0)
        return result;
    while (number % units->scale != 0)
        units++;
    snprintf(result.text, sizeof result.text, "%" PRIu64 "%s", number / units->scale,
             units->suffix);
    return result;
}

unit_text format_size(uint64_t bytes) {
    return format_scaled(bytes, size_units);
}

unit_text format_duration(millis duration) {
    return format_scaled((uint64_t)duration, duration_units);
}

slice spell_integer(int64_t number, digits *room) {
    char *end = room->bytes + sizeof room->bytes, *at = end;
    uint64_t rest = number < 0 ? -(uint64_t)number : (uint64_t)number;
    do
        *--at = (char)('0' + rest % 10);
    while ((rest /= 10) > 0);
    if (number < 0)
        *--at = '-';
    return (slice){at, (size_t)(end - at)};
}
