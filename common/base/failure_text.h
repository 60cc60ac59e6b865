/* Why something failed, in words for a person: the cause, and the way out if there is one. */
#pragma once

#include "common/base/util.h"

typedef struct {
    char text[400];
} failure;

/* Fills `why` and returns false, so that a caller can write `return fail(why, ...)`. */
bool fail(failure *why, const char *format, ...) PRINTF_LIKE(2);
