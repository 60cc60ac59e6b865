#include "balancer/http/routes.h"

#include "balancer/http/api_client.h"
#include "balancer/http/handlers.h"
#include "common/base/alloc.h"

static const http_route routes[] = {
    {METHOD_GET, "/v1/keys/{key...}", HTTP_CLIENT, .handler = handle_get_key},
    {METHOD_PUT | METHOD_POST, "/v1/keys/{key...}", HTTP_CLIENT, .handler = handle_put_key,
     .query = "ttl", .body = HTTP_BODY_VALUE},
    {METHOD_DELETE, "/v1/keys/{key...}", HTTP_CLIENT, .handler = handle_delete_key},
    {METHOD_GET, "/v1/keys", HTTP_CLIENT, .handler = handle_list_keys,
     .query = "prefix suffix cursor limit"},
    {METHOD_POST, "/v1/counters/{key...}", HTTP_CLIENT, .handler = handle_count,
     .query = "by at_least ttl"},
    {METHOD_GET, "/v1/lists/{key...}", HTTP_CLIENT, .handler = handle_get_list},
    {METHOD_POST, "/v1/lists/{key...}", HTTP_CLIENT, .handler = handle_push_element,
     .body = HTTP_BODY_VALUE},
    {METHOD_DELETE, "/v1/lists/{key...}", HTTP_CLIENT, .handler = handle_remove_elements,
     .query = "value"},
    {METHOD_GET, "/v1/locate/{key...}", HTTP_CLIENT, .handler = handle_locate},
    {METHOD_GET, "/v1/ring", HTTP_CLIENT, .handler = handle_get_ring},
    {METHOD_GET, "/health", HTTP_OPEN, .handler = handle_health},
    {METHOD_GET, "/ready", HTTP_OPEN, .handler = handle_ready},
    {METHOD_GET, "/metrics", HTTP_MONITOR, .handler = handle_metrics},
    {METHOD_GET, "/openapi.json", HTTP_MONITOR, .handler = handle_openapi},
    {METHOD_POST, "/internal/ring", HTTP_CLUSTER, .handler = handle_push_ring,
     .body = HTTP_BODY_CONTROL},
};

http_api *http_api_new(balancer *b, failure *why) {
    http_api *api = xcalloc(1, sizeof *api);
    api->balancer = b;
    http_server_options options = {
        .listen = b->config.listen,
        .access = b->config.access,
        .routes = routes,
        .route_count = COUNT_OF(routes),
        .context = api,
        .max_open = HTTP_MAX_OPEN,
        .quota = &b->clients,
        .budget = &b->budget,
        .drained = api_client_drained,
        .closed = api_client_closed,
    };
    api->server = http_server_new(b->loop, &options, why);
    if (api->server)
        return api;
    free(api);
    return NULL;
}

void http_api_free(http_api *api) {
    if (!api)
        return;
    http_server_free(api->server);
    buffer_free(&api->scratch);
    free(api);
}
