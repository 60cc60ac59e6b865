/* Long jobs run in slices that are measured in work done, not by a clock, so that a run repeats
 * exactly. A unit is a few cache misses: one small item handled. A slice stays under a
 * millisecond. */
#pragma once

#include <stddef.h>

enum {
    WORK_SLICE = 2048,
};

/* To copy or free a block of `size` bytes. */
static inline size_t work_for_bytes(size_t size) {
    return 1 + size / 1024;
}

/* To step over this many elements of a collection, which lie side by side. */
static inline size_t work_for_elements(size_t count) {
    return count / 32;
}

static inline void work_spend(size_t *left, size_t units) {
    *left -= units < *left ? units : *left;
}
