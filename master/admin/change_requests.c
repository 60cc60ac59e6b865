/* What an operator asks for. Each request is answered when it is stored, not when it is done. */
#include "master/admin/handlers.h"

#include "common/base/text.h"
#include "common/base/units.h"
#include "master/admin/node_poll.h"
#include "master/planner/admin_requests.h"

#include <inttypes.h>

/* After this, the node's last heartbeat will have to do. */
#define REFRESH_TIMEOUT 1000

static void answer(leader *leader, http_ticket ticket, admin_result result, const failure *why) {
    if (result == ADMIN_NOT_FOUND)
        http_respond_error(ticket, 404, "not_found", "%s", why->text);
    else if (result == ADMIN_REFUSED)
        http_respond_error(ticket, 409, "refused", "%s", why->text);
    else
        leader_confirm_request(leader, ticket);
}

/* NULL, having answered 404, if `name` is no member's. */
static const member *find_member(const leader *leader, char kind, slice name, http_ticket ticket) {
    const ring *ring = planner_ring(leader_planner(leader));
    member_id id = member_parse_name(kind, name);
    const member *found =
        id ? member_find(kind == 'n' ? &ring->nodes : &ring->balancers, id) : NULL;
    if (!found)
        http_respond_error(ticket, 404, "not_found", "there is no %s \"%.*s\"; see /v1/cluster",
                           kind == 'n' ? "node" : "balancer", SLICE_QUOTE(name));
    return found;
}

/* A request that depends on a node's load should see the writes that were answered before it. */
static void refresh(admin *a, const member *node, node_poll_question question) {
    question.target = "/internal/heartbeat";
    question.timeout = REFRESH_TIMEOUT;
    question.context = a;
    node_poll_start(a->node_poller, &question, node, 1);
}

static void hear_refreshed(leader *leader, const node_poll *refreshed, const member *node) {
    const cJSON *json = node ? node_poll_answer(refreshed, node->id) : NULL;
    heartbeat beat;
    failure unused;
    if (!json || !heartbeat_from_json(json, &beat, &unused))
        return;
    if (beat.identity.token == node->identity.token)
        leader_hear(leader, &beat, NULL, &unused);
    else
        heartbeat_free(&beat);
}

/* The body may be empty. `only_field` is the one that it may have, or NULL. */
static bool read_body(const http_request *request, const char *only_field, cJSON **json) {
    failure why;
    *json = request->body.size ? json_parse(request->body, &why) : cJSON_CreateObject();
    bool ok = *json && (cJSON_IsObject(*json) || fail(&why, "the body must be a JSON object"));
    for (const cJSON *field = ok ? (*json)->child : NULL; ok && field; field = field->next) {
        if (!only_field || strcmp(field->string, only_field) != 0)
            ok = fail(&why, "unknown field \"%.64s\"", field->string);
        else if (!cJSON_IsString(field))
            ok = fail(&why, "\"%s\" must be a string, such as \"n3\"", only_field);
    }
    if (!ok) {
        http_respond_error(request->ticket, 400, "bad_body", "%s", why.text);
        cJSON_Delete(*json);
    }
    return ok;
}

void add_node(void *context, const http_request *request) {
    leader *leader = require_leader(context, request);
    cJSON *json;
    if (!leader || !read_body(request, "id", &json))
        return;
    const char *name = cJSON_GetStringValue(json->child);
    const member *named = name ? find_member(leader, 'n', slice_of(name), request->ticket) : NULL;
    if (named || !name) {
        failure why;
        admin_result result = planner_add_node(leader_planner(leader), named ? named->id : 0, &why);
        answer(leader, request->ticket, result, &why);
    }
    cJSON_Delete(json);
}

static void remove_refreshed(void *context, const node_poll *refreshed, http_ticket ticket,
                             uint64_t subject) {
    const admin *a = context;
    leader *leader = require_still_leader(a, ticket);
    if (!leader)
        return;
    millis now = loop_now(http_server_loop(a->server));
    planner *planner = leader_planner(leader);
    member_id id = (member_id)subject;
    hear_refreshed(leader, refreshed, member_find(&planner_ring(planner)->nodes, id));
    failure why;
    answer(leader, ticket, planner_remove_node(planner, id, now, &why), &why);
}

void remove_node(void *context, const http_request *request) {
    const leader *leader = require_leader(context, request);
    http_ticket ticket = request->ticket;
    const member *node = leader ? find_member(leader, 'n', request->parameter, ticket) : NULL;
    if (node)
        refresh(
            context, node,
            (node_poll_question){.ticket = ticket, .subject = node->id, .done = remove_refreshed});
}

/* NULL unless an entry sits exactly there. */
static const member *primary_at(const leader *leader, uint32_t position) {
    const ring *ring = planner_ring(leader_planner(leader));
    const vnode *entry = ring_owner(ring, position);
    if (!entry || entry->span.last != position)
        return NULL;
    return member_find(&ring->nodes, vnode_primary(entry));
}

static void split_refreshed(void *context, const node_poll *refreshed, http_ticket ticket,
                            uint64_t subject) {
    leader *leader = require_still_leader(context, ticket);
    if (!leader)
        return;
    uint32_t position = (uint32_t)subject;
    hear_refreshed(leader, refreshed, primary_at(leader, position));
    failure why;
    answer(leader, ticket, planner_split(leader_planner(leader), position, &why), &why);
}

void split_vnode(void *context, const http_request *request) {
    const leader *leader = require_leader(context, request);
    if (!leader)
        return;
    http_ticket ticket = request->ticket;
    uint64_t position;
    if (!parse_unsigned(request->parameter, &position) || position > UINT32_MAX) {
        http_respond_error(ticket, 400, "bad_position",
                           "a position is a whole number from 0 to %" PRIu32, UINT32_MAX);
        return;
    }
    const member *primary = primary_at(leader, (uint32_t)position);
    if (primary)
        refresh(
            context, primary,
            (node_poll_question){.ticket = ticket, .subject = position, .done = split_refreshed});
    else
        http_respond_error(ticket, 404, "not_found",
                           "there is no virtual node at %" PRIu64 "; see /v1/cluster", position);
}

void add_balancer(void *context, const http_request *request) {
    leader *leader = require_leader(context, request);
    cJSON *json;
    if (!leader || !read_body(request, NULL, &json))
        return;
    cJSON_Delete(json);
    failure why;
    bool added = provisioner_add_balancer(leader_provisioner(leader), &why);
    answer(leader, request->ticket, added ? ADMIN_ACCEPTED : ADMIN_REFUSED, &why);
}

void remove_balancer(void *context, const http_request *request) {
    leader *leader = require_leader(context, request);
    http_ticket ticket = request->ticket;
    const member *balancer = leader ? find_member(leader, 'b', request->parameter, ticket) : NULL;
    if (!balancer)
        return;
    failure why;
    admin_result result = planner_remove_balancer(leader_planner(leader), balancer->id, &why);
    if (result == ADMIN_ACCEPTED)
        provisioner_release_balancer(leader_provisioner(leader), balancer->identity.ticket);
    answer(leader, ticket, result, &why);
}
