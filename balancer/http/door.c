#include "balancer/http/door.h"

#include "balancer/http/caller.h"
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

http_door *http_door_new(balancer *b, failure *why) {
    http_door *door = xcalloc(1, sizeof *door);
    door->balancer = b;
    http_server_options options = {
        .listen = b->config.listen,
        .access = b->config.access,
        .routes = routes,
        .route_count = COUNT_OF(routes),
        .context = door,
        .max_open = HTTP_MAX_OPEN,
        .quota = &b->clients,
        .budget = &b->budget,
        .drained = caller_drained,
        .closed = caller_closed,
    };
    door->server = http_server_new(b->loop, &options, why);
    if (door->server)
        return door;
    free(door);
    return NULL;
}

void http_door_free(http_door *door) {
    if (!door)
        return;
    http_server_free(door->server);
    buffer_free(&door->scratch);
    free(door);
}
