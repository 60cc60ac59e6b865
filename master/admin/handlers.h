/* What the files of this folder share. routes.c maps paths to these. */
#pragma once

#include "master/admin/admin.h"

/* NULL, having answered with a redirect to the leader or a 503, unless this master is in office. */
leader *require_leader(const admin *admin, const http_request *request);
/* The same for a request that has been kept waiting, and can only be refused. */
leader *require_still_leader(const admin *admin, http_ticket ticket);

/* Reads a query parameter that may be absent. False, having answered 400, if it is malformed. */
bool query_number(const http_request *request, const char *name, uint64_t most, uint64_t *number);

/* cluster_info.c */
http_handler get_cluster, get_location, get_hot_keys;
/* change_requests.c */
http_handler add_node, remove_node, add_balancer, remove_balancer, split_vnode;
/* dump_requests.c */
http_handler get_dump, post_dump;
/* metrics.c */
http_handler get_metrics;
/* assets.c */
http_handler get_asset;

typedef enum {
    ASSET_PAGE,
    ASSET_STYLE,
    ASSET_SCRIPT,
    ASSET_RING_SCRIPT,
    ASSET_OPENAPI,
} asset_name;
