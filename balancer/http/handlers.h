/* The handlers of the route table in routes.c. Each takes the http_api for its context. */
#pragma once

#include "common/http/route.h"

#define OBJECTS_PATH "/v1/objects/"

/* A route's tag. */
enum {
    ROUTE_OBJECT = 1
};

/* values.c */
http_handler handle_get_value, handle_put_value, handle_delete_value;

/* webdav.c */
http_handler handle_find_properties, handle_make_collection;

/* listing.c */
http_handler handle_list_keys;

/* counters.c */
http_handler handle_count;

/* lists.c */
http_handler handle_get_list, handle_push_element, handle_remove_elements;

/* local_routes.c */
http_handler handle_locate, handle_get_ring, handle_push_ring;
http_handler handle_health, handle_ready, handle_metrics, handle_openapi;
