/* CONFIG GET and SET: Redis's names for the settings that clients ask after. */
#pragma once

#include "balancer/base/balancer.h"

/* The sum over the active nodes. */
uint64_t config_max_memory(const balancer *b);
const char *config_eviction_policy(const balancer *b);
