/* Long jobs run in slices that are measured in work done, not by a clock, so that a run repeats
 * exactly. A unit is about a tenth of a microsecond: one cache miss, or one small item handled. */
#pragma once

#include <stddef.h>

enum {
    WORK_SLICE = 8192,
};

/* To copy or free a block of `size` bytes. */
static inline size_t work_for_bytes(size_t size) {
    return 1 + size / 1024;
}

static inline void work_spend(size_t *left, size_t units) {
    *left -= units < *left ? units : *left;
}
