/* The headers that /v1/objects keeps with a value, in the form that command.h gives. */
#pragma once

#include "common/base/buffer.h"
#include "common/http/request.h"

/* Appends what is to follow the value: nothing, if the request has no such header. False, having
 * answered it, if they cannot be kept. */
bool object_headers_gather(const http_request *put, buffer *out);

/* Appends the lines for an answer: the kept ones, and those that make a browser treat it as data.
 */
void object_headers_restore(slice kept, buffer *out);
