/* Base64, with the standard alphabet: for Basic credentials, and etcd's keys and values. */
#pragma once

#include "common/base/buffer.h"

/* Appends it with padding. */
void base64_encode(buffer *out, slice bytes);

/* Decodes into `out`, with or without padding. Empty if it is malformed, or does not fit. */
slice base64_decode(slice text, char *out, size_t capacity);
