/* What the interpreter and its host both speak of. */
#pragma once

#include "common/base/clock.h"
#include "common/base/slice.h"

typedef struct {
    millis time;
    size_t memory;
} script_limits;

/* What the scripts of one request share. All zeros is before the first. */
typedef struct {
    bool has_begun;
    unsigned deadline;
} script_timer;

/* Runs a command, and returns its value, which is borrowed until the next. It is never
 * interrupted. */
typedef slice script_host(void *context, const slice *words, size_t count);
