/* What an operator sees: the cluster as a whole, where one key lives, and the hottest keys. */
#include "master/admin/handlers.h"

#include "common/base/alloc.h"
#include "common/cluster/location.h"
#include "common/cluster/ring_json.h"
#include "master/admin/node_poll.h"
#include "master/events/event.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_SAMPLE 1000
#define SAMPLE_TIMEOUT 2000
#define HOT_KEYS_SHOWN 100

static cJSON *add_member(cJSON *array, char kind, const member *m) {
    cJSON *object = json_append_object(array);
    json_add_member(object, "id", kind, m->id);
    cJSON_AddStringToObject(object, "url", m->identity.url);
    json_add_number(object, "pid", m->identity.pid);
    cJSON_AddStringToObject(object, "state", member_state_name(m));
    cJSON_AddBoolToObject(object, "spawned", m->identity.ticket != 0);
    json_add_number(object, "protocol", m->identity.protocol);
    return object;
}

static void add_node_entry(cJSON *array, const planner *planner, const member *node) {
    static const heartbeat unheard;
    const heartbeat *beat = planner_heartbeat(planner, false, node->id);
    if (!beat)
        beat = &unheard;
    cJSON *object = add_member(array, 'n', node);
    json_add_number(object, "items", beat->items);
    json_add_number(object, "memory_used", beat->memory_used);
    json_add_number(object, "memory_limit", node->identity.memory_limit);
    json_add_number(object, "requests", beat->activity.requests);
    json_add_number(object, "hits", beat->activity.hits);
    json_add_number(object, "misses", beat->activity.misses);
    json_add_number(object, "evictions", beat->activity.evictions);
    json_add_number(object, "busy_percent", beat->busy_percent);
}

static void add_balancer_entry(cJSON *array, const planner *planner, const member *balancer) {
    cJSON *object = add_member(array, 'b', balancer);
    if (balancer->identity.redis[0])
        cJSON_AddStringToObject(object, "redis", balancer->identity.redis);
    else
        cJSON_AddNullToObject(object, "redis");
    json_add_number(object, "ring_version", planner_member_version(planner, true, balancer->id));
}

static const cJSON *field_of(const cJSON *object, const char *name) {
    return json_field((json_reader){.object = object}, name);
}

static double position_of(const cJSON *object) {
    return cJSON_GetNumberValue(field_of(object, "position"));
}

/* The node may be a split ahead of this ring or behind it, so keys are taken by their positions. */
static void add_sample(cJSON *object, arc span, const cJSON *answer, uint64_t most) {
    cJSON *sample = cJSON_AddArrayToObject(object, "sample");
    if (!answer)
        cJSON_AddStringToObject(object, "sample_error", "the primary did not answer");
    const cJSON *entries = field_of(answer, "virtual_nodes");
    const cJSON *entry;
    cJSON_ArrayForEach (entry, entries) {
        const cJSON *items = position_of(entry) >= span.first ? field_of(entry, "sample") : NULL;
        const cJSON *item;
        cJSON_ArrayForEach (item, items) {
            if (most > 0 && position_of(item) >= span.first && position_of(item) <= span.last) {
                cJSON_AddItemToArray(sample, cJSON_Duplicate(item, true));
                most--;
            }
        }
        if (position_of(entry) >= span.last)
            break;
    }
}

static cJSON *add_vnode_entry(cJSON *array, const planner *planner, const vnode *entry) {
    cJSON *object = json_append_object(array);
    json_add_number(object, "position", entry->span.last);
    json_add_holders(object, entry);
    arc_load load = planner_vnode_load(planner, entry);
    json_add_number(object, "items", load.items);
    json_add_number(object, "bytes", load.bytes);
    json_add_number(object, "requests_per_second", load.traffic.rate);
    return object;
}

static void add_move(cJSON *array, const planner *planner, const vnode *entry) {
    move_progress move;
    if (!planner_move_progress(planner, entry, &move))
        return;
    cJSON *object = json_append_object(array);
    json_add_number(object, "position", entry->span.last);
    json_add_member(object, "from", 'n', move.from);
    json_add_member(object, "to", 'n', move.to);
    cJSON_AddStringToObject(object, "phase", move.phase);
    json_add_number(object, "items_done", move.items_done);
    json_add_number(object, "items_total", move.items_total);
}

/* `samples` is NULL unless they were asked for. */
static cJSON *draw(const leader *leader, const node_poll *samples, uint64_t sample_size) {
    const planner *planner = leader_planner(leader);
    const ring *ring = planner_ring(planner);
    cJSON *json = cJSON_CreateObject();
    json_add_number(json, "version", ring->version);
    json_add_number(json, "protocol", ring->protocol);
    cJSON_AddBoolToObject(json, "settled", leader_settled(leader));

    cJSON *nodes = cJSON_AddArrayToObject(json, "nodes");
    for (size_t i = 0; i < ring->nodes.count; i++)
        if (!ring->nodes.members[i].exited)
            add_node_entry(nodes, planner, &ring->nodes.members[i]);
    cJSON *balancers = cJSON_AddArrayToObject(json, "balancers");
    for (size_t i = 0; i < ring->balancers.count; i++)
        if (!ring->balancers.members[i].exited)
            add_balancer_entry(balancers, planner, &ring->balancers.members[i]);

    cJSON *vnodes = cJSON_AddArrayToObject(json, "virtual_nodes");
    cJSON *moves = cJSON_AddArrayToObject(json, "moves");
    for (size_t i = 0; i < ring->vnode_count; i++) {
        const vnode *entry = &ring->vnodes[i];
        cJSON *object = add_vnode_entry(vnodes, planner, entry);
        if (samples)
            add_sample(object, entry->span, node_poll_answer(samples, vnode_primary(entry)),
                       sample_size);
        add_move(moves, planner, entry);
    }
    return json;
}

static void samples_gathered(void *context, const node_poll *samples, http_ticket ticket,
                             uint64_t sample_size) {
    const leader *leader = require_still_leader(context, ticket);
    if (leader)
        http_respond_json(ticket, 200, draw(leader, samples, sample_size));
}

void get_cluster(void *context, const http_request *request) {
    admin *a = context;
    const leader *leader = require_leader(a, request);
    uint64_t items = 0;
    if (!leader || !query_number(request, "items", MAX_SAMPLE, &items))
        return;
    if (!http_query(request, "items").data) {
        http_respond_json(request->ticket, 200, draw(leader, NULL, 0));
        return;
    }
    char target[40];
    snprintf(target, sizeof target, "/v1/node?items=%" PRIu64, items);
    node_poll_question question = {target, SAMPLE_TIMEOUT,   request->ticket,
                                   items,  samples_gathered, a};
    const member_table *nodes = &planner_ring(leader_planner(leader))->nodes;
    node_poll_start(a->node_poller, &question, nodes->members, nodes->count);
}

void get_location(void *context, const http_request *request) {
    const leader *leader = require_leader(context, request);
    if (!leader)
        return;
    const ring *ring = planner_ring(leader_planner(leader));
    if (request->parameter.size > KEY_MAX_SIZE)
        http_respond_error(request->ticket, 414, "key_too_long", "a key has at most %zu bytes",
                           KEY_MAX_SIZE);
    else if (ring->vnode_count == 0)
        http_respond_error(request->ticket, 503, "no_ring", "no node has joined yet; try again");
    else
        http_respond_json(request->ticket, 200, location_to_json(ring, request->parameter));
}

typedef struct {
    const hot_key *hot;
    member_id node;
} located_key;

static int hottest_first(const void *a, const void *b) {
    const hot_key *x = ((const located_key *)a)->hot, *y = ((const located_key *)b)->hot;
    if (x->reads + x->writes != y->reads + y->writes)
        return x->reads + x->writes < y->reads + y->writes ? 1 : -1;
    return strcmp(x->key, y->key);
}

/* A node goes on reporting a key for a second after it has moved away. */
static size_t gather_hot_keys(const planner *planner, located_key *keys) {
    const ring *ring = planner_ring(planner);
    size_t count = 0;
    for (const member *node = ring->nodes.members; node < ring->nodes.members + ring->nodes.count;
         node++) {
        const heartbeat *beat = node->dead ? NULL : planner_heartbeat(planner, false, node->id);
        for (size_t i = 0; beat && i < MIN(beat->hot_key_count, MOST_HOT_KEYS); i++) {
            const vnode *owner = ring_owner(ring, beat->hot_keys[i].position);
            if (owner && vnode_primary(owner) == node->id)
                keys[count++] = (located_key){&beat->hot_keys[i], node->id};
        }
    }
    return count;
}

void get_hot_keys(void *context, const http_request *request) {
    const leader *leader = require_leader(context, request);
    if (!leader)
        return;
    const planner *planner = leader_planner(leader);
    located_key *keys = xcalloc(planner_ring(planner)->nodes.count * MOST_HOT_KEYS, sizeof *keys);
    size_t count = gather_hot_keys(planner, keys);
    qsort(keys, count, sizeof *keys, hottest_first);
    cJSON *json = cJSON_CreateObject(), *array = cJSON_AddArrayToObject(json, "keys");
    for (size_t i = 0; i < MIN(count, HOT_KEYS_SHOWN); i++) {
        cJSON *object = json_append_object(array);
        json_add_hot_key(object, keys[i].hot);
        json_add_number(object, "leased_reads_per_second", keys[i].hot->absorbed);
        json_add_member(object, "node", 'n', keys[i].node);
    }
    free(keys);
    http_respond_json(request->ticket, 200, json);
}
