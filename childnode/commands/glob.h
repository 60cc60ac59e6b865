/* Redis's patterns: * ? [abc] [^abc] [a-z], and \ to take the next character literally.
 *
 * Both calls add what they did to `*steps`. A step is a few instructions on one machine word. */
#pragma once

#include "common/base/slice.h"

typedef struct glob glob;

/* Any bytes are a pattern, and are not needed afterwards. Takes steps and memory in proportion to
 * their number: about 5 steps and 32 bytes for each. */
glob *glob_new(slice pattern, size_t *steps);
void glob_free(glob *pattern);

/* Whatever the pattern, a text of n bytes takes at most about n * (2 + n / 128) steps. */
bool glob_matches(const glob *pattern, slice text, size_t *steps);
