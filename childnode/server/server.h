/* The child node as a process: the node (node/node.h), on a loop and with a master. */
#pragma once

#include "childnode/node/node.h"
#include "childnode/server/busy_meter.h"
#include "common/http/server.h"
#include "common/peers/master_client.h"

typedef struct {
    const char *masters;
    address listen;
    access_policy access;
    uint64_t memory, ticket;
    bool standby;
} server_config;

typedef struct server {
    const server_config *config;
    loop *loop;
    member_identity identity;
    dataset *data;
    node *node;
    master_client *master;
    http_server *http;

    int64_t timed_at; /* when the node was last told the time; 0 has it told again */
    busy_meter busy;
    struct {
        uint64_t requests; /* at the last heartbeat */
        millis trim_at;    /* 0 if none has come since it last trimmed */
    } quiet;
    task work;
    timer *work_timer;
    millis work_at;
    bool leaving;
    timer *leave_timer;
} server;

/* The node's work runs on the loop between these two. */
void server_start_work(server *self);
void server_stop_work(server *self);

/* Call it before calling the node: tells it the time, and has it work at the end of this turn. */
node *server_enter(server *self);
/* The caller frees the heartbeat's arrays. */
void server_describe(server *self, heartbeat *beat);
