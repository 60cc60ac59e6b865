/* The Range and If-Range headers (RFC 9110, section 14). The node works out the offsets. */
#pragma once

#include "common/base/buffer.h"
#include "common/http/request.h"

/* Puts FETCH_OBJECT's last two arguments. Whatever is not one valid range of bytes is ignored, as
 * the RFC allows, and so is any on a HEAD. */
void range_put_arguments(buffer *commands, const http_request *request);
