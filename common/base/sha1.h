/* SHA-1, by which Redis's clients name scripts. */
#pragma once

#include "common/base/slice.h"

#define SHA1_TEXT_SIZE 40

typedef struct {
    char text[SHA1_TEXT_SIZE + 1]; /* hexadecimal, in lower case */
} sha1_text;

sha1_text sha1_of(slice bytes);
/* In any case. False unless it has the right size. */
bool sha1_parse(slice text, sha1_text *digest);
