/* The kinds of event, and how each reads as JSON and as a sentence. */
#pragma once

#include "common/log/log.h"
#include "master/planner/planner.h"

/* The master's own kinds, numbered on from the planner's. */
enum {
    EVENT_LEADER_CHANGED = EVENT_AT_CAPACITY + 1, /* reason: the new leader's URL */
    EVENT_SPAWN_FAILED,                           /* reason */
    EVENT_STATE_STORE_FAILED,                     /* reason */
    EVENT_SAVED,                                  /* items, bytes, duration; reason: the file */
    EVENT_LOADED, /* the same, with no reason for a request's body */
    EVENT_TYPE_COUNT,
};

const char *event_name(unsigned type);
log_level event_level(unsigned type);

/* The fields that GET /v1/hot-keys and the event share. */
void json_add_hot_key(cJSON *object, const hot_key *hot);

/* The caller deletes it. Its "message" is the same facts in a line of words. */
cJSON *event_to_json(const cluster_event *event, uint64_t id, millis wall_time);
