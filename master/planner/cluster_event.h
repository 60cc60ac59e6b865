/* What the planner announces. */
#pragma once

#include "common/cluster/heartbeat.h"

typedef enum {
    EVENT_NODE_JOINED,      /* node */
    EVENT_NODE_LEFT,        /* node */
    EVENT_NODE_FAILED,      /* node, reason */
    EVENT_NODE_RETURNED,    /* node */
    EVENT_OVERLOAD,         /* node, position, items, bytes, reason */
    EVENT_UNSPLITTABLE,     /* node, position, items, bytes, reason */
    EVENT_MOVE_STARTED,     /* position, from (0 for a repair), to, items, bytes, reason */
    EVENT_MOVE_FINISHED,    /* position, from, to, items, bytes, duration, pause */
    EVENT_MOVE_FAILED,      /* position, from, to, reason */
    EVENT_FAILOVER,         /* position, from, to, duration */
    EVENT_DATA_LOST,        /* position, reason */
    EVENT_COPY_DROPPED,     /* node, position, reason */
    EVENT_NODE_UNREACHABLE, /* node, reason */
    EVENT_CLOCK_SKEW,       /* node, or balancer, or neither for the master; skew, reason */
    EVENT_HOT_KEY,          /* node, position (the key's), hot_key */
    EVENT_AT_CAPACITY,      /* reason */
} cluster_event_type;

typedef struct {
    cluster_event_type type;
    member_id node, from, to;
    uint32_t position;
    uint64_t items, bytes;
    millis duration, pause;
    const char *reason; /* a string constant */
    member_id balancer;
    millis skew;
    const hot_key *hot_key; /* borrowed for the call */
} cluster_event;

typedef void event_listener(void *context, const cluster_event *event);
