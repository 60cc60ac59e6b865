#include "balancer/http/routes.h"

#include "balancer/http/api_client.h"
#include "balancer/http/handlers.h"
#include "common/base/alloc.h"
#include "common/base/random.h"

#define OBJECT .ignores_other_query = true, .tag = ROUTE_OBJECT

static const http_route routes[] = {
    {METHOD_GET, "/v1/keys/{key...}", HTTP_CLIENT, .handler = handle_get_value,
     .query = "fill early"},
    {METHOD_PUT | METHOD_POST, "/v1/keys/{key...}", HTTP_CLIENT, .handler = handle_put_value,
     .query = "ttl fill", .body = HTTP_BODY_VALUE},
    {METHOD_DELETE, "/v1/keys/{key...}", HTTP_CLIENT, .handler = handle_delete_value},
    {METHOD_GET, "/v1/objects/{key...}", HTTP_CLIENT, .handler = handle_get_value,
     .query = "fill early", OBJECT},
    {METHOD_PUT, "/v1/objects/{key...}", HTTP_CLIENT, .handler = handle_put_value,
     .query = "ttl fill", .body = HTTP_BODY_VALUE, OBJECT},
    {METHOD_DELETE, "/v1/objects/{key...}", HTTP_CLIENT, .handler = handle_delete_value, OBJECT},
    {METHOD_PROPFIND, "/v1/objects/", HTTP_CLIENT, .handler = handle_find_properties, OBJECT},
    {METHOD_PROPFIND, "/v1/objects/{key...}", HTTP_CLIENT, .handler = handle_find_properties,
     OBJECT},
    {METHOD_MKCOL, "/v1/objects/", HTTP_CLIENT, .handler = handle_make_collection, OBJECT},
    {METHOD_MKCOL, "/v1/objects/{key...}", HTTP_CLIENT, .handler = handle_make_collection, OBJECT},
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

static void on_fill_timer(void *context) {
    const http_api *api = context;
    fills_tick(api->fills);
}

static void tick_fills_after(void *context, millis delay) {
    const http_api *api = context;
    timer_start(api->fill_timer, delay);
}

http_api *http_api_new(balancer *b, failure *why) {
    http_api *api = xcalloc(1, sizeof *api);
    api->balancer = b;
    api->fill_timer = timer_new(b->loop, on_fill_timer, api);
    api->fills =
        fills_new((fills_owner){b->router, &b->budget, random_identity(), tick_fills_after, api});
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
    http_api_free(api);
    return NULL;
}

void http_api_free(http_api *api) {
    if (!api)
        return;
    http_server_free(api->server);
    fills_free(api->fills);
    timer_free(api->fill_timer);
    buffer_free(&api->scratch);
    free(api);
}
