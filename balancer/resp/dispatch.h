/* Decides what a command is, whether it may run, and where: on a node, in a batch, or here. It also
 * holds MULTI, since a queued command goes through the same decisions later. */
#pragma once

#include "balancer/resp/local.h"

/* `words` has at least the name. */
void resp_dispatch(resp_client *c, const slice *words, size_t count);

local_handler run_multi, run_exec, run_discard;
void transaction_discard(transaction *multi);
