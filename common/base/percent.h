/* Percent-encoding, for any bytes. `+` is itself. */
#pragma once

#include "common/base/buffer.h"

/* Leaves letters, digits, "-._~" and "/" as they are, so the result is safe in a path, a query and
 * a JSON string. Beside a "." or ".." segment all slashes are encoded, lest a client tidy it away.
 */
void percent_encode(buffer *out, slice bytes);

/* Appends at most text.size bytes. False if a % is not followed by two hexadecimal digits. */
bool percent_decode(buffer *out, slice text);
