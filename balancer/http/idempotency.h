/* The Idempotency-Key header. A write that has one is wrapped in a COMMAND_IDEMPOTENT. */
#pragma once

#include "balancer/routing/operation.h"
#include "common/http/request.h"

/* False, having answered 400 or 503, if its key is malformed or the cluster cannot honour one.
 * `ring` may be NULL. */
bool idempotency_check(const http_request *write, const ring *ring);
/* Does nothing if it has none. `op` holds its one command. */
void idempotency_wrap(const http_request *write, operation *op);
