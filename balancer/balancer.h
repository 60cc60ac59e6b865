/* The balancer: two doors in front of one router, and an agent that brings it rings.
 *
 *     http/ --+                       +-- link --> child node
 *             +--> session --> router +-- link --> child node
 *     resp/ --+                       +-- ...
 */
#pragma once

#include "balancer/metrics.h"
#include "balancer/routing/router.h"
#include "common/base/budget.h"
#include "common/http/access.h"
#include "common/net/listener.h"
#include "common/peers/master_client.h"

typedef struct {
    const char *masters;
    address listen;
    address redis_listen; /* with an empty host, there is no RESP door */
    size_t max_clients;
    size_t client_memory; /* 0 if it was not given */
    uint64_t ticket;
    access_policy access;
} balancer_config;

/* The doors borrow it. */
typedef struct balancer {
    loop *loop;
    balancer_config config;
    member_identity identity;
    millis started;
    router *router;
    master_client *master;
    client_quota clients;
    budget budget;

    struct http_door *http;
    struct resp_door *resp; /* NULL if it is off */
    door_counts http_counts, resp_counts;

    bool stopping;
    unsigned doors_draining;
    timer *last_call;
} balancer;

/* Listens, and starts to look for the master. On failure, still call balancer_close(). */
bool balancer_open(balancer *b, loop *l, const balancer_config *config, failure *why);
void balancer_close(balancer *b);

/* Finishes the requests in hand, says goodbye to the master, and stops the loop. */
void balancer_stop(balancer *b);
