/* Which copies a node holds. A new ring may split, merge, add or drop any of them, and the node may
 * have missed versions in between, so each new copy is derived from the old ones that it overlaps.
 */
#pragma once

#include "childnode/replication/replica.h"

/* The copies under an earlier ring. */
typedef struct {
    ring *ring; /* NULL before the first */
    replica *replicas;
    size_t count;
    uint64_t version;
} holdings;

/* Takes the ring, and returns the copies that it replaces. One that was carried over unchanged is
 * left with only its entry. */
holdings replicas_rebuild(node *node, ring *ring);
void holdings_free(holdings *old);
