/* The balancer: an HTTP API and a Redis port, in front of one router.
 *
 *     http/ --+                       +-- link --> child node
 *             +--> session --> router +-- link --> child node
 *     resp/ --+                       +-- ...
 */
#pragma once

#include "balancer/base/node_connections.h"
#include "balancer/base/request_counts.h"
#include "common/base/budget.h"
#include "common/http/access.h"
#include "common/net/listener.h"
#include "common/peers/master_client.h"

typedef struct {
    const char *masters;
    address listen;
    address redis_listen; /* with an empty host, there is no Redis port */
    size_t max_clients;
    size_t client_memory; /* 0 if it was not given */
    uint64_t ticket;
    access_policy access;
} balancer_config;

/* Both of those borrow it. */
typedef struct balancer {
    loop *loop;
    balancer_config config;
    member_identity identity;
    millis started;
    node_connections connections;
    router *router;
    master_client *master;
    client_quota clients;
    budget budget;

    struct http_api *http;
    struct resp_server *resp; /* NULL if it is off */
    request_counts http_counts, resp_counts;

    bool stopping;
    unsigned servers_draining;
    timer *last_call;
} balancer;
