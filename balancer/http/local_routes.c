/* The routes that need no node: the ring, the probes, the metrics and the API's description. */
#include "balancer/http/api_client.h"
#include "balancer/http/handlers.h"
#include "balancer/http/metrics.h"
#include "common/cluster/location.h"
#include "common/cluster/ring_json.h"

extern const slice embedded_openapi_json;

/* NULL, having answered 503, while there is none that places keys. */
static const ring *require_ring(const http_api *api, const http_request *request) {
    const router *r = api->balancer->router;
    if (router_ready(r))
        return r->ring;
    http_respond_error(request->ticket, 503, "no_ring",
                       "this balancer has yet to hear of any node; is the master running, and has "
                       "a node joined it?");
    return NULL;
}

void handle_locate(void *context, const http_request *request) {
    const ring *current = check_key(request) ? require_ring(context, request) : NULL;
    if (current)
        http_respond_json(request->ticket, 200, location_to_json(current, request->parameter));
}

/* Not the ring's own text: that holds the hash seed, with which a client could aim its keys. */
void handle_get_ring(void *context, const http_request *request) {
    const ring *current = require_ring(context, request);
    if (!current)
        return;
    cJSON *view = cJSON_CreateObject();
    json_add_number(view, "version", current->version);
    cJSON *nodes = cJSON_AddArrayToObject(view, "nodes");
    for (size_t i = 0; i < current->nodes.count; i++) {
        const member *node = &current->nodes.members[i];
        cJSON *row = json_append_object(nodes);
        json_add_member(row, "id", 'n', node->id);
        cJSON_AddStringToObject(row, "url", node->identity.url);
        cJSON_AddStringToObject(row, "state", member_state_name(node));
    }
    cJSON *entries = cJSON_AddArrayToObject(view, "virtual_nodes");
    for (size_t i = 0; i < current->vnode_count; i++) {
        cJSON *row = json_append_object(entries);
        json_add_number(row, "position", current->vnodes[i].span.last);
        json_add_holders(row, &current->vnodes[i]);
    }
    http_respond_json(request->ticket, 200, view);
}

void handle_push_ring(void *context, const http_request *request) {
    const http_api *api = context;
    failure why;
    if (master_client_take_push(api->balancer->master, request, &why))
        http_respond(request->ticket, &(http_response){.status = 204});
    else
        http_respond_error(request->ticket, 400, "bad_ring", "%s", why.text);
}

void handle_health(void *context, const http_request *request) {
    (void)context;
    http_respond_text(request->ticket, 200, "ok\n");
}

void handle_ready(void *context, const http_request *request) {
    const http_api *api = context;
    if (api->balancer->stopping)
        http_respond_error(request->ticket, 503, "stopping", "this balancer is going; use another");
    else if (api->balancer->router->ring && api->balancer->router->ring->gate != GATE_OPEN)
        http_respond_error(request->ticket, 503, "not_ready",
                           "the cluster is loading or saving its --save-file");
    else if (require_ring(api, request))
        http_respond_text(request->ticket, 200, "ready\n");
}

void handle_metrics(void *context, const http_request *request) {
    const http_api *api = context;
    buffer page = {0};
    balancer_write_metrics(api->balancer, &page);
    http_respond(request->ticket,
                 &(http_response){200, METRICS_CONTENT_TYPE, .body = buffer_slice(&page)});
    buffer_free(&page);
}

void handle_openapi(void *context, const http_request *request) {
    (void)context;
    http_respond(request->ticket,
                 &(http_response){200, CONTENT_JSON, .body = embedded_openapi_json});
}
