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
