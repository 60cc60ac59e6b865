/* Decides what a command is, whether it may run, and where: on a node, in a batch, or here. One
 * that was queued by MULTI goes through the same decisions later. */
#pragma once

#include "balancer/resp/client.h"

/* `words` has at least the name, and may be changed. They took `size` bytes of the input. False if
 * the client has to wait first: then offer them again. */
bool resp_dispatch(resp_client *c, slice *words, size_t count, size_t size);
