#include "common/cluster/ring_json.h"

#include "common/base/alloc.h"

static const char *const copy_state_names[] = {"complete", "joining", "leaving"};
static const char *const phase_names[] = {"serving", "handover", "fenced", "merging"};

#define LONGEST_TIMEOUT ((uint64_t)INT32_MAX)

void json_add_member(cJSON *object, const char *name, char kind, member_id id) {
    if (id)
        cJSON_AddStringToObject(object, name, member_name_of(kind, id).text);
}

member_id json_member(json_reader object, const char *name, char kind) {
    if (!json_has(object, name))
        return 0;
    member_name text;
    json_text(object, name, text.text, sizeof text.text);
    member_id id = member_parse_name(kind, slice_of(text.text));
    if (!id && *object.ok)
        *object.ok = fail(object.why, "\"%s\" must be an id such as \"%c1\"", name, kind);
    return id;
}

static const char *const gate_names[] = {"open", "reads_only", "loading"};

/* The first protocol had no such field. */
static void add_protocol(cJSON *object, unsigned protocol) {
    if (protocol > PROTOCOL_FIRST)
        json_add_number(object, "protocol", protocol);
}

static unsigned read_protocol(json_reader object, unsigned most) {
    unsigned protocol = (unsigned)json_optional_number(object, "protocol", most);
    return MAX(protocol, PROTOCOL_FIRST);
}

/* --- Writing. What is zero or false is left out, as most fields of most entries are. --- */

void member_identity_to_json(const member_identity *identity, cJSON *object) {
    json_add_hex(object, "token", identity->token);
    cJSON_AddStringToObject(object, "url", identity->url);
    json_add_number(object, "pid", identity->pid);
    if (identity->ticket)
        json_add_hex(object, "ticket", identity->ticket);
    if (identity->memory_limit)
        json_add_number(object, "memory_limit", identity->memory_limit);
    if (identity->redis[0])
        cJSON_AddStringToObject(object, "redis", identity->redis);
    add_protocol(object, identity->protocol);
}

static void write_settings(const ring_settings *settings, cJSON *object) {
    json_add_hex(object, "hash_seed", settings->hash_seed);
    cJSON_AddStringToObject(object, "write_ack", write_ack_names[settings->write_ack]);
    json_add_number(object, "failure_timeout_ms", (uint64_t)settings->failure_timeout);
    json_add_number(object, "request_timeout_ms", (uint64_t)settings->request_timeout);
    json_add_number(object, "max_value", settings->max_value);
    json_add_number(object, "max_items", settings->max_items);
    json_add_number(object, "migration_rate", settings->migration_rate);
    json_add_count(object, "whole_databases", settings->whole_databases);
    json_add_count(object, "script_timeout_ms", (uint64_t)settings->script_timeout);
    json_add_count(object, "script_memory", settings->script_memory);
    json_add_count(object, "hot_memory", settings->hot_memory);
    if (settings->evict != EVICT_ALL)
        cJSON_AddStringToObject(object, "evict", evict_names[settings->evict]);
}

static void write_members(const member_table *table, char kind, cJSON *array) {
    for (size_t i = 0; i < table->count; i++) {
        const member *member = &table->members[i];
        cJSON *object = json_append_object(array);
        json_add_member(object, "id", kind, member->id);
        cJSON_AddStringToObject(object, "state", member_state_names[member->state]);
        json_add_flag(object, "dead", member->dead);
        json_add_flag(object, "exited", member->exited);
        json_add_flag(object, "removed", member->removed);
        json_add_flag(object, "unreachable", member->unreachable);
        member_identity_to_json(&member->identity, object);
    }
}

static void write_vnode(const vnode *vnode, cJSON *object) {
    json_add_number(object, "position", vnode->span.last);
    json_add_number(object, "version", vnode->version);
    json_add_number(object, "epoch", vnode->epoch);
    if (vnode->floor)
        json_add_hex(object, "floor", vnode->floor);
    cJSON_AddStringToObject(object, "phase", phase_names[vnode->phase]);
    json_add_member(object, "predecessor", 'n', vnode->predecessor);
    json_add_member(object, "giver", 'n', vnode->giver);
    json_add_member(object, "taker", 'n', vnode->taker);
    json_add_flag(object, "split_wanted", vnode->split_wanted);
    json_add_flag(object, "mixed_acks", vnode->mixed_acks);
    cJSON *copies = cJSON_AddArrayToObject(object, "copies");
    for (unsigned i = 0; i < vnode->copy_count; i++) {
        cJSON *copy = json_append_object(copies);
        json_add_member(copy, "node", 'n', vnode->copies[i].node);
        cJSON_AddStringToObject(copy, "state", copy_state_names[vnode->copies[i].state]);
        json_add_number(copy, "since", vnode->copies[i].since);
    }
}

slice ring_text(ring *ring) {
    if (buffer_size(&ring->text) > 0)
        return buffer_slice(&ring->text);
    cJSON *json = cJSON_CreateObject();
    json_add_hex(json, "cluster", ring->cluster);
    json_add_number(json, "version", ring->version);
    add_protocol(json, ring->protocol);
    if (ring->gate != GATE_OPEN)
        cJSON_AddStringToObject(json, "gate", gate_names[ring->gate]);
    json_add_count(json, "nodes_asked_for", ring->nodes_asked_for);
    write_settings(&ring->settings, cJSON_AddObjectToObject(json, "settings"));
    json_add_number(json, "last_node", ring->nodes.last_id);
    json_add_number(json, "last_balancer", ring->balancers.last_id);
    write_members(&ring->nodes, 'n', cJSON_AddArrayToObject(json, "nodes"));
    write_members(&ring->balancers, 'b', cJSON_AddArrayToObject(json, "balancers"));
    cJSON *vnodes = cJSON_AddArrayToObject(json, "virtual_nodes");
    for (size_t i = 0; i < ring->vnode_count; i++)
        write_vnode(&ring->vnodes[i], json_append_object(vnodes));
    json_print(json, &ring->text);
    cJSON_Delete(json);
    return buffer_slice(&ring->text);
}

/* --- Reading --- */

static void require(json_reader in, bool condition, const char *rule) {
    if (!condition && *in.ok)
        *in.ok = fail(in.why, "%s", rule);
}

void member_identity_from_json(json_reader object, member_identity *identity) {
    *identity = (member_identity){
        .token = json_hex(object, "token"),
        .ticket = json_has(object, "ticket") ? json_hex(object, "ticket") : 0,
        .pid = (uint32_t)json_number(object, "pid", INT32_MAX),
        .memory_limit = json_optional_number(object, "memory_limit", JSON_LARGEST),
        .protocol = read_protocol(object, UINT16_MAX),
    };
    json_text(object, "url", identity->url, sizeof identity->url);
    require(object,
            strncmp(identity->url, "http://", 7) == 0 || strncmp(identity->url, "https://", 8) == 0,
            "\"url\" must start with http:// or https://");
    if (json_has(object, "redis"))
        json_text(object, "redis", identity->redis, sizeof identity->redis);
}

static ring_settings read_settings(json_reader in) {
    ring_settings settings = {
        .hash_seed = json_hex(in, "hash_seed"),
        .write_ack = json_choice(in, "write_ack", write_ack_names, COUNT_OF(write_ack_names)),
        .failure_timeout = (millis)json_number(in, "failure_timeout_ms", LONGEST_TIMEOUT),
        .request_timeout = (millis)json_number(in, "request_timeout_ms", LONGEST_TIMEOUT),
        .max_value = json_number(in, "max_value", 512 * MIB),
        .max_items = json_number(in, "max_items", JSON_LARGEST),
        .migration_rate = json_number(in, "migration_rate", JSON_LARGEST),
        .whole_databases = (uint16_t)json_optional_number(in, "whole_databases", UINT16_MAX),
        .evict = json_has(in, "evict") ? json_choice(in, "evict", evict_names, EVICT_NONE + 1)
                                       : EVICT_ALL,
        .script_timeout = (millis)json_optional_number(in, "script_timeout_ms", LONGEST_TIMEOUT),
        .script_memory = json_optional_number(in, "script_memory", JSON_LARGEST),
        .hot_memory = json_optional_number(in, "hot_memory", JSON_LARGEST),
    };
    return settings;
}

static member_table read_members(json_reader in, const char *name, const char *last, char kind) {
    const cJSON *array = json_array(in, name);
    member_table table = {
        .members = xcalloc((size_t)cJSON_GetArraySize(array), sizeof(member)),
        .last_id = (member_id)json_number(in, last, UINT32_MAX),
    };
    member_id previous = 0;
    for (const cJSON *item = array ? array->child : NULL; item && *in.ok; item = item->next) {
        json_reader object = json_enter(in, item);
        member *member = &table.members[table.count++];
        member->id = json_member(object, "id", kind);
        member->state =
            json_choice(object, "state", member_state_names, COUNT_OF(member_state_names));
        member->dead = json_flag(object, "dead");
        member->exited = json_flag(object, "exited");
        member->removed = json_flag(object, "removed");
        member->unreachable = json_flag(object, "unreachable");
        member_identity_from_json(object, &member->identity);
        require(in, previous < member->id && member->id <= table.last_id,
                "members must be listed in the order of their ids");
        previous = member->id;
    }
    return table;
}

static void read_copies(json_reader in, const ring *ring, vnode *vnode) {
    const cJSON *array = json_array(in, "copies");
    int count = cJSON_GetArraySize(array);
    require(in, count >= 1 && count <= MAX_VNODE_COPIES, "a virtual node has 1 to 6 copies");
    for (const cJSON *item = array ? array->child : NULL; item && *in.ok; item = item->next) {
        json_reader object = json_enter(in, item);
        vnode_copy copy = {
            .node = json_member(object, "node", 'n'),
            .state = json_choice(object, "state", copy_state_names, COUNT_OF(copy_state_names)),
            .since = json_number(object, "since", ring->version),
        };
        require(in, member_find(&ring->nodes, copy.node) && !vnode_copy_on(vnode, copy.node),
                "each copy must be on a different listed node");
        vnode->copies[vnode->copy_count++] = copy;
    }
    require(in, vnode->copies[0].state == COPY_COMPLETE, "a primary's copy must be complete");
}

static void read_vnode(json_reader in, const ring *ring, uint64_t first, vnode *vnode) {
    uint64_t position = json_number(in, "position", UINT32_MAX);
    require(in, position >= first, "virtual nodes must be listed in the order of their positions");
    vnode->span = (arc){(uint32_t)first, (uint32_t)position};
    vnode->version = json_number(in, "version", ring->version);
    vnode->epoch = json_number(in, "epoch", vnode->version);
    vnode->floor = json_has(in, "floor") ? json_hex(in, "floor") : 0;
    vnode->phase = json_choice(in, "phase", phase_names, COUNT_OF(phase_names));
    vnode->predecessor = json_member(in, "predecessor", 'n');
    vnode->giver = json_member(in, "giver", 'n');
    vnode->taker = json_member(in, "taker", 'n');
    vnode->split_wanted = json_flag(in, "split_wanted");
    vnode->mixed_acks = json_flag(in, "mixed_acks");
    read_copies(in, ring, vnode);
    if (vnode->predecessor || vnode->phase == VNODE_HANDOVER)
        require(in,
                vnode_copy_on(vnode, vnode->predecessor) &&
                    vnode->predecessor != vnode_primary(vnode),
                "a handover must come from one of the followers");
}

static void read_vnodes(json_reader in, ring *ring) {
    const cJSON *array = json_array(in, "virtual_nodes");
    ring->vnodes = xcalloc((size_t)cJSON_GetArraySize(array), sizeof(vnode));
    uint64_t first = 0;
    for (const cJSON *item = array ? array->child : NULL; item && *in.ok; item = item->next) {
        vnode *vnode = &ring->vnodes[ring->vnode_count++];
        read_vnode(json_enter(in, item), ring, first, vnode);
        first = (uint64_t)vnode->span.last + 1;
    }
    require(in, ring->vnode_count == 0 || first > UINT32_MAX,
            "the last virtual node must be at position 4294967295");
}

ring *ring_from_json(const cJSON *json, failure *why) {
    bool ok = true;
    json_reader in = {json, &ok, why};
    uint64_t cluster = json_hex(in, "cluster");
    ring *ring = ring_new(cluster, read_settings(json_enter(in, json_field(in, "settings"))));
    ring->version = json_number(in, "version", JSON_LARGEST);
    ring->protocol = read_protocol(in, PROTOCOL_LATEST);
    if (json_has(in, "gate"))
        ring->gate = json_choice(in, "gate", gate_names, COUNT_OF(gate_names));
    ring->nodes_asked_for = (unsigned)json_optional_number(in, "nodes_asked_for", INT32_MAX);
    ring->nodes = read_members(in, "nodes", "last_node", 'n');
    ring->balancers = read_members(in, "balancers", "last_balancer", 'b');
    read_vnodes(in, ring);
    if (ok)
        return ring;
    ring_release(ring);
    return NULL;
}

ring *ring_parse(slice text, failure *why) {
    cJSON *json = json_parse(text, why);
    ring *ring = json ? ring_from_json(json, why) : NULL;
    cJSON_Delete(json);
    return ring;
}
