/* Redis's patterns: * ? [abc] [^abc] [a-z], and \ to take the next character literally.
 *
 * Both calls add what they did to `*steps`. A step is a few instructions on one machine word. */
#pragma once

#include "common/base/slice.h"

/* Enough to spell any key with escapes. It bounds the time that compiling one can take. */
#define PATTERN_MAX_SIZE ((size_t)16 * 1024)
#define ERROR_PATTERN_TOO_LARGE "ERR pattern exceeds maximum allowed size (16 KiB)"
#define GLOB_STEPS_PER_WORK 128

typedef struct glob glob;

/* Any bytes are a pattern, and are not needed afterwards. Takes steps and memory in proportion to
 * their number: about 5 steps and 32 bytes for each. */
glob *glob_new(slice pattern, size_t *steps);
void glob_free(glob *pattern);

/* Whatever the pattern, a text of n bytes takes at most about n * (2 + n / 128) steps. */
bool glob_matches(const glob *pattern, slice text, size_t *steps);
