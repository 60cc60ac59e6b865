/* The Idempotency-Key header. A write that has one is wrapped in a COMMAND_IDEMPOTENT. */
#pragma once

#include "balancer/routing/operation.h"
#include "common/http/request.h"

/* False, having answered 400, if its key is malformed. */
bool idempotency_check(const http_request *write);
/* Does nothing if it has none. `op` holds its one command. */
void idempotency_wrap(const http_request *write, operation *op);
