/* The child node's I/O: it joins the node (replication/node.h) to sockets, timers and the master.
 */
#pragma once

#include "childnode/replication/node.h"
#include "common/cluster/agent.h"
#include "common/http/server.h"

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
    agent *agent;
    http_server *http;

    loop_task work;
    timer *work_timer;
    millis work_at;
    bool leaving;
    timer *leave_timer;
} server;

/* Call server_close() whatever this returns. If it fails with no `agent`, the flags were wrong. */
bool server_open(server *self, loop *l, const server_config *config, failure *why);
void server_close(server *self);

/* Hands its data over, and then stops the loop. */
void server_leave(server *self);
/* Tells the master, if that is quick, and stops the loop. */
void server_quit(server *self);

/* Call it before calling the node: tells it the time, and has it work at the end of this turn. */
node *server_enter(server *self);
/* The caller frees the heartbeat's arrays. */
void server_describe(server *self, heartbeat *beat);
