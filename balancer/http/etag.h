/* Entity tags. A value's tag is its version, in decimal, between quotes. */
#pragma once

#include "common/base/buffer.h"

/* Appends the ETag header's line. */
void etag_put_header(buffer *headers, uint64_t version);

/* Puts an If-Match or If-None-Match header as a command's argument (see condition_kind). `header`
 * has no data if it was not sent. A tag that is none of ours matches nothing, and nor does a weak
 * one unless `weak_matches`. */
void etag_put_condition(buffer *commands, slice header, bool weak_matches);
