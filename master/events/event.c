#include "master/events/event.h"

#include "common/cluster/ring_json.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

/* Members and the reason appear whenever they are set. For these, 0 is a value like any other. */
enum {
    HAS_POSITION = 1 << 0,
    HAS_LOAD = 1 << 1,
    HAS_DURATION = 1 << 2,
    HAS_PAUSE = 1 << 3,
    HAS_SKEW = 1 << 4,
};

static const struct {
    const char *name;
    log_level level;
    unsigned fields;
    const char *reason_name; /* if it is something else than a reason */
} types[EVENT_TYPE_COUNT] = {
    [EVENT_NODE_JOINED] = {"node_joined", LOG_LEVEL_INFO, .fields = 0},
    [EVENT_NODE_LEFT] = {"node_left", LOG_LEVEL_INFO, .fields = 0},
    [EVENT_NODE_FAILED] = {"node_failed", LOG_LEVEL_WARN, .fields = 0},
    [EVENT_NODE_RETURNED] = {"node_returned", LOG_LEVEL_INFO, .fields = 0},
    [EVENT_OVERLOAD] = {"overload", LOG_LEVEL_INFO, .fields = HAS_POSITION | HAS_LOAD},
    [EVENT_UNSPLITTABLE] = {"unsplittable", LOG_LEVEL_WARN, .fields = HAS_POSITION | HAS_LOAD},
    [EVENT_MOVE_STARTED] = {"move_started", LOG_LEVEL_INFO, .fields = HAS_POSITION | HAS_LOAD},
    [EVENT_MOVE_FINISHED] = {"move_finished", LOG_LEVEL_INFO,
                             .fields = HAS_POSITION | HAS_LOAD | HAS_DURATION | HAS_PAUSE},
    [EVENT_MOVE_FAILED] = {"move_failed", LOG_LEVEL_WARN, .fields = HAS_POSITION},
    [EVENT_FAILOVER] = {"failover", LOG_LEVEL_WARN, .fields = HAS_POSITION | HAS_DURATION},
    [EVENT_DATA_LOST] = {"data_lost", LOG_LEVEL_ERROR, .fields = HAS_POSITION},
    [EVENT_COPY_DROPPED] = {"copy_dropped", LOG_LEVEL_WARN, .fields = HAS_POSITION},
    [EVENT_NODE_UNREACHABLE] = {"node_unreachable", LOG_LEVEL_WARN, .fields = 0},
    [EVENT_CLOCK_SKEW] = {"clock_skew", LOG_LEVEL_WARN, .fields = HAS_SKEW},
    [EVENT_HOT_KEY] = {"hot_key", LOG_LEVEL_WARN, .fields = HAS_POSITION},
    [EVENT_AT_CAPACITY] = {"at_capacity", LOG_LEVEL_WARN, .fields = 0},
    [EVENT_LEADER_CHANGED] = {"leader_changed", LOG_LEVEL_INFO, 0, "leader"},
    [EVENT_SPAWN_FAILED] = {"spawn_failed", LOG_LEVEL_WARN, .fields = 0},
    [EVENT_STATE_STORE_FAILED] = {"state_store_failed", LOG_LEVEL_ERROR, .fields = 0},
    [EVENT_SAVED] = {"saved", LOG_LEVEL_INFO, HAS_LOAD | HAS_DURATION, "file"},
    [EVENT_LOADED] = {"loaded", LOG_LEVEL_INFO, HAS_LOAD | HAS_DURATION, "file"},
};

const char *event_name(unsigned type) {
    return types[type].name;
}

log_level event_level(unsigned type) {
    return types[type].level;
}

static void add_time(cJSON *json, millis wall_time) {
    time_t seconds = wall_time / 1000;
    struct tm parts;
    char text[40];
    size_t size = strftime(text, sizeof text, "%FT%T", gmtime_r(&seconds, &parts));
    snprintf(text + size, sizeof text - size, ".%03dZ", (int)(wall_time % 1000));
    cJSON_AddStringToObject(json, "time", text);
}

void json_add_hot_key(cJSON *object, const hot_key *hot) {
    cJSON_AddStringToObject(object, "key", hot->key);
    if (hot->is_cut)
        cJSON_AddRawToObject(object, "truncated", "true");
    json_add_number(object, "database", hot->database);
    json_add_number(object, "reads_per_second", hot->reads);
    json_add_number(object, "writes_per_second", hot->writes);
}

static void add_details(cJSON *json, const cluster_event *event) {
    unsigned fields = types[event->type].fields;
    if (event->hot_key)
        json_add_hot_key(json, event->hot_key);
    json_add_member(json, "node", 'n', event->node);
    json_add_member(json, "balancer", 'b', event->balancer);
    if (fields & HAS_SKEW) {
        char skew[24];
        snprintf(skew, sizeof skew, "%" PRId64, event->skew);
        cJSON_AddRawToObject(json, "skew_ms", skew);
    }
    if (fields & HAS_POSITION)
        json_add_number(json, "position", event->position);
    json_add_member(json, "from", 'n', event->from);
    json_add_member(json, "to", 'n', event->to);
    if (fields & HAS_LOAD) {
        json_add_number(json, "items", event->items);
        json_add_number(json, "bytes", event->bytes);
    }
    if (fields & HAS_DURATION)
        json_add_number(json, "duration_ms", (uint64_t)MAX(event->duration, 0));
    if (fields & HAS_PAUSE)
        json_add_number(json, "pause_ms", (uint64_t)MAX(event->pause, 0));
    const char *own_name = types[event->type].reason_name;
    if (event->reason)
        cJSON_AddStringToObject(json, own_name ? own_name : "reason", event->reason);
}

/* "move_failed: position 7, from n1, to n3 (the target died)". Every field is held as text. */
static void add_message(cJSON *json, const cJSON *type) {
    buffer text = {0};
    buffer_printf(&text, "%s:", type->valuestring);
    for (const cJSON *field = type->next; field; field = field->next) {
        bool first = field == type->next;
        if (strcmp(field->string, "reason") == 0)
            buffer_printf(&text, first ? " %s" : " (%s)", field->valuestring);
        else
            buffer_printf(&text, "%s %s %s", first ? "" : ",", field->string, field->valuestring);
    }
    buffer_append(&text, "", 1);
    cJSON_AddStringToObject(json, "message", buffer_data(&text));
    buffer_free(&text);
}

cJSON *event_to_json(const cluster_event *event, uint64_t id, millis wall_time) {
    cJSON *json = cJSON_CreateObject();
    json_add_number(json, "id", id);
    add_time(json, wall_time);
    const cJSON *type = cJSON_AddStringToObject(json, "type", event_name(event->type));
    add_details(json, event);
    add_message(json, type);
    return json;
}
