/* What the operator has set, as far as the planner needs it. */
#pragma once

#include "common/cluster/ring.h"

typedef struct {
    ring_settings settings;
    unsigned nodes, max_nodes, vnodes, copies;
    uint64_t node_memory; /* of a node that is yet to be spawned */
    millis lost_after, shrink_after;
    uint64_t max_rate;         /* of a virtual node's commands, a second; 0 for no limit */
    bool ignores_load;         /* not even a busy node is overloaded */
    char url[MEMBER_URL_SIZE]; /* the master's own, which tells its host */
} cluster_policy;
