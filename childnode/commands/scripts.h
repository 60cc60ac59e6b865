/* EVAL and EVAL_RO. A node is always sent the body: a balancer looks up EVALSHA's. */
#pragma once

#include "childnode/commands/call.h"

/* False, having failed the call, if it does not. */
bool script_compiles(call *c, slice body);
