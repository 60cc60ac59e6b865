/* The admin API's table of routes, and the handlers that the members call. */
#include "master/admin/handlers.h"

#include "common/base/units.h"

#include <inttypes.h>

static void refuse_for_now(const admin *a, http_ticket ticket) {
    http_respond_error(ticket, 503, "no_leader", "%s; try again",
                       a->store->shared ? "this master does not lead, and knows of none that does"
                                        : "the master is starting or stopping");
}

static void redirect(const http_request *request, const char *leader_url) {
    buffer header = {0};
    buffer body = {0};
    buffer_printf(&header, "Location: %s%.*s\r\n", leader_url, (int)request->target.size,
                  request->target.data);
    http_error_body(&body, "not_leader", SLICE("another master leads: follow the Location header"));
    http_respond(request->ticket, &(http_response){307, CONTENT_JSON, buffer_slice(&header),
                                                   .body = buffer_slice(&body)});
    buffer_free(&header);
    buffer_free(&body);
}

leader *require_still_leader(const admin *a, http_ticket ticket) {
    if (a->leader && leader_in_office(a->leader))
        return a->leader;
    refuse_for_now(a, ticket);
    return NULL;
}

leader *require_leader(const admin *a, const http_request *request) {
    if (!a->store->leader.text[0])
        return require_still_leader(a, request->ticket);
    redirect(request, a->store->leader.text);
    return NULL;
}

bool query_number(const http_request *request, const char *name, uint64_t most, uint64_t *number) {
    slice text = http_query(request, name);
    if (!text.data || (parse_unsigned(text, number) && *number <= most))
        return true;
    http_respond_error(request->ticket, 400, "bad_parameter",
                       "\"%s\" must be a whole number from 0 to %" PRIu64, name, most);
    return false;
}

static void get_health(void *context, const http_request *request) {
    (void)context;
    http_respond_text(request->ticket, 200, "ok\n");
}

static void get_ready(void *context, const http_request *request) {
    const admin *a = context;
    if (a->leader && leader_ready(a->leader))
        http_respond_text(request->ticket, 200, "ready\n");
    else
        http_respond_error(request->ticket, 503, "not_ready", "%s",
                           a->leader ? "the cluster is not serving: it waits for nodes or balancers"
                                     : "this master is not the leader");
}

static void answer_heartbeat(const admin *a, heartbeat *beat, http_ticket ticket) {
    buffer body = {0};
    buffer header = {0};
    failure why;
    if (!leader_hear(a->leader, beat, &body, &why)) {
        http_respond_error(ticket, 426, "too_old", "%s", why.text);
        return;
    }
    if (buffer_size(&a->store->other_masters) > 0) {
        buffer_printf(&header, MASTERS_HEADER ": %s", address_url(&a->config->advertised).text);
        buffer_append_slice(&header, buffer_slice(&a->store->other_masters));
        buffer_append_slice(&header, SLICE("\r\n"));
    }
    http_respond(ticket, &(http_response){200, CONTENT_JSON, buffer_slice(&header),
                                          .body = buffer_slice(&body)});
    buffer_free(&header);
    buffer_free(&body);
}

/* The answer is a lease, counted from when the sender asked. That was before this check of office,
 * so a pause after the check cannot stretch the lease past a successor's wait. */
static void post_heartbeat(void *context, const http_request *request) {
    if (!require_leader(context, request))
        return;
    failure why;
    heartbeat beat;
    cJSON *json = json_parse(request->body, &why);
    if (json && heartbeat_from_json(json, &beat, &why))
        answer_heartbeat(context, &beat, request->ticket);
    else
        http_respond_error(request->ticket, 400, "bad_heartbeat", "%s", why.text);
    cJSON_Delete(json);
}

static bool wants_stream(const http_request *request) {
    slice accept = http_header(request, "Accept");
    slice type = SLICE("text/event-stream");
    return accept.data && memmem(accept.data, accept.size, type.data, type.size);
}

static void get_events(void *context, const http_request *request) {
    const admin *a = context;
    uint64_t since = 0;
    if (!require_leader(a, request) || !query_number(request, "since", JSON_LARGEST, &since))
        return;
    if (wants_stream(request)) {
        /* A browser that reconnects repeats its URL, so the header is the later word. */
        uint64_t last_seen;
        slice header = http_header(request, "Last-Event-ID");
        bool resumes = header.data && parse_unsigned(header, &last_seen);
        event_log_stream(a->event_log, request->ticket, resumes ? last_seen : since);
        return;
    }
    buffer body = {0};
    event_log_print(a->event_log, since, &body);
    http_respond(request->ticket, &(http_response){200, CONTENT_JSON, .body = buffer_slice(&body)});
    buffer_free(&body);
}

const http_route admin_routes[] = {
    {METHOD_POST, "/internal/heartbeat", HTTP_CLUSTER, .handler = post_heartbeat,
     .body = HTTP_BODY_CONTROL},

    {METHOD_GET, "/v1/cluster", HTTP_CLUSTER, .handler = get_cluster, .query = "items"},
    {METHOD_GET, "/v1/locate/{key...}", HTTP_CLUSTER, .handler = get_location},
    {METHOD_GET, "/v1/hot-keys", HTTP_CLUSTER, .handler = get_hot_keys},
    {METHOD_GET, "/v1/events", HTTP_CLUSTER, .handler = get_events, .query = "since"},
    {METHOD_GET, "/v1/dump", HTTP_CLUSTER, .handler = get_dump},
    {METHOD_POST, "/v1/dump", HTTP_CLUSTER, .handler = post_dump, .body = HTTP_BODY_STREAM},
    {METHOD_POST, "/v1/nodes", HTTP_CLUSTER, .handler = add_node},
    {METHOD_DELETE, "/v1/nodes/{id}", HTTP_CLUSTER, .handler = remove_node},
    {METHOD_POST, "/v1/balancers", HTTP_CLUSTER, .handler = add_balancer},
    {METHOD_DELETE, "/v1/balancers/{id}", HTTP_CLUSTER, .handler = remove_balancer},
    {METHOD_POST, "/v1/virtual-nodes/{position}/split", HTTP_CLUSTER, .handler = split_vnode},

    {METHOD_GET, "/health", HTTP_OPEN, .handler = get_health},
    {METHOD_GET, "/ready", HTTP_OPEN, .handler = get_ready},
    {METHOD_GET, "/metrics", HTTP_MONITOR, .handler = get_metrics},
    {METHOD_GET, "/openapi.json", HTTP_MONITOR, .handler = get_asset, .tag = ASSET_OPENAPI},

    {METHOD_GET, "/", HTTP_CLUSTER, .handler = get_asset, .tag = ASSET_PAGE},
    {METHOD_GET, "/dashboard.css", HTTP_CLUSTER, .handler = get_asset, .tag = ASSET_STYLE},
    {METHOD_GET, "/dashboard.js", HTTP_CLUSTER, .handler = get_asset, .tag = ASSET_SCRIPT},
    {METHOD_GET, "/ring.js", HTTP_CLUSTER, .handler = get_asset, .tag = ASSET_RING_SCRIPT},
};

const size_t admin_route_count = COUNT_OF(admin_routes);
