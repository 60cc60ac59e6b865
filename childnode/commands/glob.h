/* Redis's patterns: * ? [abc] [^abc] [a-z], and \ to take the next character literally. */
#pragma once

#include "common/base/slice.h"

/* Takes at most about pattern.size * text.size steps, and adds how many to `*steps`. */
bool glob_matches(slice pattern, slice text, size_t *steps);
