#include "childnode/server/routes.h"

#include "childnode/server/connections.h"
#include "childnode/server/metrics.h"
#include "common/base/percent.h"
#include "common/base/units.h"
#include "common/cluster/ring_json.h"
#include "common/peers/wire.h"
#include "common/program/metrics.h"

#define MAX_SAMPLE 1000

static void get_health(void *context, const http_request *request) {
    (void)context;
    http_respond_text(request->ticket, 200, "ok\n");
}

static void get_ready(void *context, const http_request *request) {
    const server *self = context;
    if (node_id(self->node))
        http_respond_text(request->ticket, 200, "ready\n");
    else
        http_respond_error(request->ticket, 503, "not_ready", "no master has admitted this node");
}

static void get_metrics(void *context, const http_request *request) {
    buffer text = {0};
    server_write_metrics(context, &text);
    http_response response = {200, METRICS_CONTENT_TYPE, .body = buffer_slice(&text)};
    http_respond(request->ticket, &response);
    buffer_free(&text);
}

static void add_sample(void *sample, slice key, uint32_t position) {
    buffer text = {0};
    percent_encode(&text, key);
    buffer_append(&text, "", 1);
    cJSON *item = json_append_object(sample);
    cJSON_AddStringToObject(item, "key", buffer_data(&text));
    json_add_number(item, "position", position);
    buffer_free(&text);
}

static void describe_vnode(const server *self, const vnode *entry, const uint64_t *sample_size,
                           cJSON *object) {
    const vnode_copy *copy = vnode_copy_on(entry, node_id(self->node));
    const char *role = copy->state == COPY_JOINING ? "joining" : "follower";
    arc_load load = dataset_measure(self->data, entry->span, false);
    json_add_number(object, "position", entry->span.last);
    cJSON_AddStringToObject(object, "role", copy == entry->copies ? "primary" : role);
    json_add_number(object, "items", load.items);
    json_add_number(object, "bytes", load.bytes);
    if (sample_size)
        dataset_sample(self->data, entry->span, *sample_size, add_sample,
                       cJSON_AddArrayToObject(object, "sample"));
}

static void get_node(void *context, const http_request *request) {
    const server *self = context;
    slice items = http_query(request, "items");
    uint64_t sample_size = 0;
    if (items.data && (!parse_unsigned(items, &sample_size) || sample_size > MAX_SAMPLE)) {
        http_respond_error(request->ticket, 400, "bad_parameter",
                           "items must be a whole number from 0 to %d", MAX_SAMPLE);
        return;
    }
    const ring *ring = node_ring(self->node);
    dataset_totals totals = dataset_count(self->data);
    cJSON *json = cJSON_CreateObject();
    json_add_member(json, "id", 'n', node_id(self->node));
    json_add_number(json, "ring_version", ring ? ring->version : 0);
    json_add_number(json, "items", totals.items);
    json_add_number(json, "memory_used", totals.memory_used);
    json_add_number(json, "memory_limit", self->identity.memory_limit);
    cJSON *vnodes = cJSON_AddArrayToObject(json, "virtual_nodes");
    for (size_t i = 0; ring && i < ring->vnode_count; i++)
        if (vnode_copy_on(&ring->vnodes[i], node_id(self->node)))
            describe_vnode(self, &ring->vnodes[i], items.data ? &sample_size : NULL,
                           json_append_object(vnodes));
    http_respond_json(request->ticket, 200, json);
}

static void get_heartbeat(void *context, const http_request *request) {
    server *self = context;
    heartbeat beat;
    server_describe(self, &beat);
    http_respond_json(request->ticket, 200, heartbeat_to_json(&beat));
    heartbeat_free(&beat);
}

static void post_ring(void *context, const http_request *request) {
    const server *self = context;
    failure why;
    if (master_client_take_push(self->master, request, &why))
        http_respond(request->ticket, &(http_response){.status = 204});
    else
        http_respond_error(request->ticket, 400, "bad_ring", "%s", why.text);
}

static const http_route routes[] = {
    {METHOD_GET, "/health", HTTP_OPEN, .handler = get_health},
    {METHOD_GET, "/ready", HTTP_OPEN, .handler = get_ready},
    {METHOD_GET, "/metrics", HTTP_MONITOR, .handler = get_metrics},
    {METHOD_GET, "/v1/node", HTTP_CLUSTER, .handler = get_node, .query = "items"},
    {METHOD_GET, "/internal/heartbeat", HTTP_CLUSTER, .handler = get_heartbeat},
    {METHOD_POST, "/internal/ring", HTTP_CLUSTER, .handler = post_ring, .body = HTTP_BODY_CONTROL},
    {METHOD_GET, WIRE_PATH, HTTP_CLUSTER, .handler = connections_accept},
};

http_server *routes_serve(server *server, failure *why) {
    http_server_options options = {
        .listen = server->config->listen,
        .access = server->config->access,
        .routes = routes,
        .route_count = COUNT_OF(routes),
        .context = server,
    };
    return http_server_new(server->loop, &options, why);
}
