#include "common/cluster/heartbeat.h"

#include "common/base/alloc.h"
#include "common/cluster/ring_json.h"

static const char *const role_names[] = {"node", "balancer"};

static uint64_t count_of(json_reader in, const char *name) {
    return json_optional_number(in, name, JSON_LARGEST);
}

static void write_cut(cJSON *parent, const char *name, const arc_cut *cut) {
    if (cut->items == 0)
        return;
    cJSON *object = cJSON_AddObjectToObject(parent, name);
    json_add_count(object, "position", cut->position);
    json_add_count(object, "items", cut->items);
    json_add_count(object, "bytes", cut->bytes);
}

static arc_cut read_cut(json_reader parent, const char *name) {
    json_reader in = json_enter(parent, json_field(parent, name));
    return (arc_cut){
        .position = (uint32_t)json_optional_number(in, "position", UINT32_MAX),
        .items = count_of(in, "items"),
        .bytes = count_of(in, "bytes"),
    };
}

static void write_traffic(cJSON *parent, const arc_traffic *traffic) {
    if (traffic->rate == 0)
        return;
    cJSON *object = cJSON_AddObjectToObject(parent, "traffic");
    json_add_count(object, "rate", traffic->rate);
    json_add_count(object, "top_rate", traffic->top_rate);
    json_add_count(object, "median", traffic->median);
    json_add_count(object, "first_rate", traffic->first_rate);
}

static arc_traffic read_traffic(json_reader parent) {
    json_reader in = json_enter(parent, json_field(parent, "traffic"));
    return (arc_traffic){count_of(in, "rate"), count_of(in, "top_rate"),
                         (uint32_t)json_optional_number(in, "median", UINT32_MAX),
                         count_of(in, "first_rate")};
}

static void write_hot_key(const hot_key *hot, cJSON *object) {
    cJSON_AddStringToObject(object, "key", hot->key);
    json_add_flag(object, "cut", hot->is_cut);
    json_add_count(object, "database", hot->database);
    json_add_count(object, "position", hot->position);
    json_add_count(object, "reads", hot->reads);
    json_add_count(object, "writes", hot->writes);
    json_add_count(object, "absorbed", hot->absorbed);
}

static hot_key read_hot_key(json_reader in) {
    const char *key = cJSON_GetStringValue(json_field(in, "key"));
    return (hot_key){
        .key = key ? xmemdup(key, strlen(key) + 1) : xcalloc(1, 1),
        .is_cut = json_flag(in, "cut"),
        .database = (uint8_t)json_optional_number(in, "database", UINT8_MAX),
        .position = (uint32_t)json_optional_number(in, "position", UINT32_MAX),
        .reads = count_of(in, "reads"),
        .writes = count_of(in, "writes"),
        .absorbed = count_of(in, "absorbed"),
    };
}

static void write_copy(const copy_report *copy, cJSON *object) {
    json_add_number(object, "position", copy->position);
    json_add_number(object, "version", copy->version);
    json_add_flag(object, "complete", copy->complete);
    json_add_hex(object, "sequence", copy->sequence);
    json_add_count(object, "vouched_ago_ms", (uint64_t)copy->vouched_ago);
    json_add_count(object, "items", copy->load.items);
    json_add_count(object, "bytes", copy->load.bytes);
    write_cut(object, "median", &copy->load.median);
    write_cut(object, "balance", &copy->load.balance);
    write_traffic(object, &copy->load.traffic);
    json_add_flag(object, "confirmed", copy->confirmed);
    json_add_member(object, "stalled", 'n', copy->stalled);
    json_add_count(object, "pause_ms", (uint64_t)copy->pause);
}

static copy_report read_copy(json_reader in) {
    return (copy_report){
        .position = (uint32_t)json_number(in, "position", UINT32_MAX),
        .version = json_number(in, "version", JSON_LARGEST),
        .complete = json_flag(in, "complete"),
        .sequence = json_hex(in, "sequence"),
        .vouched_ago = (millis)count_of(in, "vouched_ago_ms"),
        .load = {count_of(in, "items"), count_of(in, "bytes"), read_cut(in, "median"),
                 read_cut(in, "balance"), read_traffic(in)},
        .confirmed = json_flag(in, "confirmed"),
        .stalled = json_member(in, "stalled", 'n'),
        .pause = (millis)count_of(in, "pause_ms"),
    };
}

static void write_nodes(const member_list *nodes, cJSON *array) {
    for (size_t i = 0; i < nodes->count; i++)
        json_add_member(json_append_object(array), "node", 'n', nodes->ids[i]);
}

static member_list read_nodes(json_reader in, const char *name) {
    const cJSON *array = json_has(in, name) ? json_array(in, name) : NULL;
    member_list nodes = {xcalloc((size_t)cJSON_GetArraySize(array), sizeof(member_id)), 0};
    const cJSON *item;
    cJSON_ArrayForEach (item, array) {
        nodes.ids[nodes.count++] = json_member(json_enter(in, item), "node", 'n');
    }
    return nodes;
}

cJSON *heartbeat_to_json(const heartbeat *beat) {
    cJSON *json = cJSON_CreateObject();
    cJSON_AddStringToObject(json, "role", role_names[beat->is_balancer]);
    member_identity_to_json(&beat->identity, json);
    json_add_hex(json, "cluster", beat->cluster);
    json_add_number(json, "ring_version", beat->ring_version);
    json_add_flag(json, "leaving", beat->leaving);
    json_add_flag(json, "gone", beat->gone);
    json_add_flag(json, "standby", beat->standby);
    json_add_count(json, "items", beat->items);
    json_add_count(json, "memory_used", beat->memory_used);
    json_add_count(json, "hidden_bytes", beat->hidden_bytes);
    json_add_hex(json, "version_clock", beat->version_clock);
    json_add_count(json, "requests", beat->activity.requests);
    json_add_count(json, "hits", beat->activity.hits);
    json_add_count(json, "misses", beat->activity.misses);
    json_add_count(json, "evictions", beat->activity.evictions);
    cJSON *copies = cJSON_AddArrayToObject(json, "copies");
    for (size_t i = 0; i < beat->copy_count; i++)
        write_copy(&beat->copies[i], json_append_object(copies));
    json_add_count(json, "busy_percent", beat->busy_percent);
    json_add_count(json, "absorbed_rate", beat->absorbed_rate);
    cJSON *hot_keys = beat->hot_key_count ? cJSON_AddArrayToObject(json, "hot_keys") : NULL;
    for (size_t i = 0; i < beat->hot_key_count; i++)
        write_hot_key(&beat->hot_keys[i], json_append_object(hot_keys));
    write_nodes(&beat->reachable, cJSON_AddArrayToObject(json, "reachable"));
    if (beat->unreachable.count > 0)
        write_nodes(&beat->unreachable, cJSON_AddArrayToObject(json, "unreachable"));
    json_add_count(json, "wall_ms", (uint64_t)MAX(beat->wall, 0));
    json_add_count(json, "cluster_time_ms", (uint64_t)MAX(beat->cluster_time, 0));
    return json;
}

static void read_lists(json_reader in, heartbeat *beat) {
    const cJSON *item;
    const cJSON *copies = json_array(in, "copies");
    beat->copies = xcalloc((size_t)cJSON_GetArraySize(copies), sizeof *beat->copies);
    cJSON_ArrayForEach (item, copies) {
        beat->copies[beat->copy_count++] = read_copy(json_enter(in, item));
    }
    const cJSON *hot_keys = json_has(in, "hot_keys") ? json_array(in, "hot_keys") : NULL;
    beat->hot_keys = xcalloc((size_t)cJSON_GetArraySize(hot_keys), sizeof *beat->hot_keys);
    cJSON_ArrayForEach (item, hot_keys) {
        beat->hot_keys[beat->hot_key_count++] = read_hot_key(json_enter(in, item));
    }
    beat->reachable = read_nodes(in, "reachable");
    beat->unreachable = read_nodes(in, "unreachable");
}

bool heartbeat_from_json(const cJSON *json, heartbeat *beat, failure *why) {
    bool ok = true;
    json_reader in = {json, &ok, why};
    *beat = (heartbeat){
        .is_balancer = json_choice(in, "role", role_names, COUNT_OF(role_names)),
        .cluster = json_hex(in, "cluster"),
        .ring_version = json_number(in, "ring_version", JSON_LARGEST),
        .leaving = json_flag(in, "leaving"),
        .gone = json_flag(in, "gone"),
        .standby = json_flag(in, "standby"),
        .items = count_of(in, "items"),
        .memory_used = count_of(in, "memory_used"),
        .hidden_bytes = count_of(in, "hidden_bytes"),
        .version_clock = json_hex(in, "version_clock"),
        .activity = {count_of(in, "requests"), count_of(in, "hits"), count_of(in, "misses"),
                     count_of(in, "evictions")},
        .busy_percent = (unsigned)json_optional_number(in, "busy_percent", 100),
        .absorbed_rate = count_of(in, "absorbed_rate"),
        .wall = (millis)count_of(in, "wall_ms"),
        .cluster_time = (millis)count_of(in, "cluster_time_ms"),
    };
    member_identity_from_json(in, &beat->identity);
    read_lists(in, beat);
    if (ok && !beat->is_balancer && beat->identity.memory_limit == 0)
        ok = fail(why, "a node must give its \"memory_limit\"");
    if (!ok)
        heartbeat_free(beat);
    return ok;
}

void heartbeat_free(heartbeat *beat) {
    free(beat->copies);
    beat->copies = NULL;
    beat->copy_count = 0;
    while (beat->hot_key_count > 0)
        free(beat->hot_keys[--beat->hot_key_count].key);
    free(beat->hot_keys);
    beat->hot_keys = NULL;
    member_list_free(&beat->reachable);
    member_list_free(&beat->unreachable);
}

void heartbeat_answer_print(const heartbeat_answer *answer, slice ring, buffer *out) {
    cJSON *json = cJSON_CreateObject();
    json_add_hex(json, "cluster", answer->cluster);
    json_add_number(json, "ring_version", answer->ring_version);
    json_add_hex(json, "version_clock", answer->version_clock);
    json_add_flag(json, "relief", answer->relief);
    json_add_flag(json, "retire", answer->retire);
    json_add_count(json, "cluster_time_ms", (uint64_t)MAX(answer->cluster_time, 0));
    json_print(json, out);
    cJSON_Delete(json);
    if (ring.size == 0)
        return;
    /* The ring is text already, and may be large: splice it in before the closing brace. */
    buffer_truncate(out, buffer_size(out) - 1);
    buffer_append_slice(out, SLICE(",\"ring\":"));
    buffer_append_slice(out, ring);
    buffer_append_slice(out, SLICE("}"));
}

bool heartbeat_answer_parse(slice text, heartbeat_answer *answer, ring **ring, failure *why) {
    *ring = NULL;
    cJSON *json = json_parse(text, why);
    bool ok = json != NULL;
    json_reader in = {json, &ok, why};
    *answer = (heartbeat_answer){
        .cluster = json_hex(in, "cluster"),
        .ring_version = json_number(in, "ring_version", JSON_LARGEST),
        .version_clock = json_hex(in, "version_clock"),
        .relief = json_flag(in, "relief"),
        .retire = json_flag(in, "retire"),
        .cluster_time = (millis)count_of(in, "cluster_time_ms"),
    };
    if (ok && json_has(in, "ring")) {
        *ring = ring_from_json(json_field(in, "ring"), why);
        ok = *ring != NULL;
    }
    cJSON_Delete(json);
    return ok;
}
