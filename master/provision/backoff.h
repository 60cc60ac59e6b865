/* Spaces out attempts that keep failing. The first retry is immediate. All zeros is at rest. */
#pragma once

#include "common/base/clock.h"
#include "common/base/util.h"

#define BACKOFF_FIRST 250
#define BACKOFF_LONGEST 30000
#define BACKOFF_GOOD_RUN 2000 /* success that lasts this long wipes the slate */

typedef struct {
    millis next_delay;
    millis until;
} backoff;

static inline void backoff_fail(backoff *b, millis now) {
    b->until = now + b->next_delay;
    b->next_delay = MIN(MAX(b->next_delay * 2, BACKOFF_FIRST), BACKOFF_LONGEST);
}

static inline void backoff_reset(backoff *b) {
    *b = (backoff){0};
}

static inline bool backoff_allows(const backoff *b, millis now) {
    return now >= b->until;
}
