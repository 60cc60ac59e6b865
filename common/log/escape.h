/* Makes untrusted bytes safe to show: the result is valid UTF-8 with no control characters. */
#pragma once

#include "common/base/buffer.h"

/* For a terminal or a log line: what is unsafe becomes \xNN. */
void escape_text(buffer *out, slice bytes);

/* A JSON string, quotes included. Invalid UTF-8 becomes U+FFFD. */
void escape_json(buffer *out, slice bytes);
