/* The handlers of the route table in routes.c. Each takes the http_api for its context. */
#pragma once

#include "common/http/route.h"

/* keys.c */
http_handler handle_get_key, handle_put_key, handle_delete_key;

/* listing.c */
http_handler handle_list_keys;

/* counters.c */
http_handler handle_count;

/* lists.c */
http_handler handle_get_list, handle_push_element, handle_remove_elements;

/* local_routes.c */
http_handler handle_locate, handle_get_ring, handle_push_ring;
http_handler handle_health, handle_ready, handle_metrics, handle_openapi;
