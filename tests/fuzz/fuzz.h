/* What every fuzz target shares. Beside the sanitizers' checks, each states properties of its own.
 */
#pragma once

#include "common/base/slice.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static inline void require(bool holds, const char *property) {
    if (holds)
        return;
    fprintf(stderr, "broken property: %s\n", property);
    abort();
}

/* Damages bytes that were well formed, which reaches deeper than bytes that are random throughout.
 * `plan` is triples: two bytes for where, and one to add there. */
static inline void damage(char *bytes, size_t size, slice plan) {
    const uint8_t *step = (const uint8_t *)plan.data;
    for (size_t i = 0; size > 0 && i + 3 <= plan.size; i += 3)
        bytes[(step[i] | (size_t)step[i + 1] << 8) % size] += (char)step[i + 2];
}
