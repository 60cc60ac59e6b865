/* Where data lives, as users see it: the answer to /v1/locate, from a balancer or the master. */
#pragma once

#include "common/base/json.h"
#include "common/cluster/ring.h"

/* Adds "primary" and "followers", which lists complete copies only. */
void json_add_holders(cJSON *object, const vnode *entry);

/* The ring must have entries. The caller deletes the result. */
cJSON *location_to_json(const ring *ring, slice key);
