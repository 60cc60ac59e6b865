/* Decides what a command is, whether it may run, and where: on a node, in a batch, or here. One
 * that was queued by MULTI goes through the same decisions later. */
#pragma once

#include "balancer/resp/client.h"

/* `words` has at least the name. */
void resp_dispatch(resp_client *c, const slice *words, size_t count);
