/* Strict parsers for numbers that people write, in flags and in query parameters. Each takes the
 * whole text or nothing: no spaces, no '+', no exponent, no overflow. */
#pragma once

#include "common/base/clock.h"
#include "common/base/slice.h"

bool parse_unsigned(slice text, uint64_t *out);
bool parse_signed(slice text, int64_t *out);
/* As strictly as Redis reads one: with no leading zero, so just the texts that an integer is spelt
 * as. */
bool parse_redis_integer(slice text, int64_t *number);

typedef struct {
    char bytes[20];
} digits;

/* The result lies in `room`. */
slice spell_integer(int64_t number, digits *room);

/* Bytes, or 512M, 512mb, 1.5GiB: K, M, G and T in any case, all powers of 1024. Below 2^63. */
bool parse_size(slice text, uint64_t *out);

/* Seconds, or 500ms, 30s, 1.5m, 2h, 1d. Rounds up, so only zero reads as 0. Below 2^53 ms, so the
 * result can be added to a clock. */
bool parse_duration(slice text, millis *out);

typedef struct {
    char text[24];
} unit_text;

/* The shortest exact form that the parsers read back. */
unit_text format_size(uint64_t bytes);
unit_text format_duration(millis duration);
