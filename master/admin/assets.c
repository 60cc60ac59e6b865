/* The files that are compiled into the program: the dashboard and the OpenAPI document. */
#include "master/admin/handlers.h"

#define CONTENT_SCRIPT "text/javascript; charset=utf-8"

/* The page shows users' keys and has buttons that drain nodes. So it runs only its own scripts,
 * talks only to this master, and cannot be framed. */
#define ASSET_HEADERS                                                                              \
    "Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; "           \
    "connect-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; "              \
    "frame-ancestors 'none'\r\n"                                                                   \
    "X-Content-Type-Options: nosniff\r\n"                                                          \
    "Cache-Control: no-cache\r\n"

extern const slice embedded_index_html, embedded_dashboard_css, embedded_dashboard_js,
    embedded_ring_js, embedded_openapi_json;

static const struct {
    const slice *bytes;
    const char *content_type;
} assets[] = {
    [ASSET_PAGE] = {&embedded_index_html, "text/html; charset=utf-8"},
    [ASSET_STYLE] = {&embedded_dashboard_css, "text/css; charset=utf-8"},
    [ASSET_SCRIPT] = {&embedded_dashboard_js, CONTENT_SCRIPT},
    [ASSET_RING_SCRIPT] = {&embedded_ring_js, CONTENT_SCRIPT},
    [ASSET_OPENAPI] = {&embedded_openapi_json, CONTENT_JSON},
};

void get_asset(void *context, const http_request *request) {
    asset_name name = request->route->tag;
    if (name == ASSET_PAGE && !require_leader(context, request))
        return;
    http_respond(request->ticket,
                 &(http_response){200, assets[name].content_type, SLICE(ASSET_HEADERS),
                                  .body = *assets[name].bytes});
}
