/* Whether this machine has a processor core to spare, of those that this process may use. */
#pragma once

#include "common/base/clock.h"

#include <stdbool.h>

/* All zeros has seen nothing yet. */
typedef struct {
    millis read_at;
    uint64_t idle_ticks, throttlings;
    bool has_one;
} idle_cores;

/* Over the last few seconds. Call it often; it reads the kernel's figures only now and then. */
bool idle_cores_has_one(idle_cores *self, millis now);
