/* The master's HTTP routes: the admin API, heartbeats, metrics and the dashboard. */
#pragma once

#include "common/http/server.h"
#include "master/leader/leader.h"

/* The context of every handler. The master fills it in, and owns what it points to. */
typedef struct {
    const config *config;
    http_server *server;
    state_store *store;
    event_log *event_log;
    struct node_poller *node_poller;
    struct dump_request *download, *upload; /* one of each at a time */
    leader *leader;                         /* NULL unless this master has been elected */
} admin;

extern const http_route admin_routes[];
extern const size_t admin_route_count;
