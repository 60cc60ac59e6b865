/* A real router on a real loop, between scripted nodes and clients that note what they are given.
 * The ring has two entries, and a key's first letter says which: "l..." is low, "h..." is high. */
#pragma once

#include "balancer/base/node_connections.h"
#include "balancer/routing/session.h"
#include "common/http/server.h"
#include "common/peers/wire.h"
#include "common/protocol/reply.h"

enum {
    LOW,
    HIGH,
    MOST_REQUESTS = 1024,
};

/* It answers pings, and keeps every request for the test to answer. */
typedef struct {
    http_server *server;
    wire *wire;
    member_id id;
    size_t count;
    request requests[MOST_REQUESTS]; /* without their commands */
    size_t watermark;                /* the highest that it has been sent for position 0 */
} scripted_node;

typedef struct {
    account account;
    session session;
    buffer log; /* a word for each result: the reply's first bytes, "503" or "504" */
    size_t delivered;
} scripted_client;

typedef struct {
    loop *loop;
    node_connections connections;
    router *router;
    budget budget;
    scripted_node a, b; /* at first, the primaries of LOW and HIGH */
    scripted_client one, two;
} stage;

stage *stage_new(millis request_timeout);
void stage_free(stage *s);

/* A copy of the ring in use, with the next version, to edit and then give to stage_install(). */
ring *stage_draft(const stage *s);
void stage_move(ring *draft, int entry, const scripted_node *to);
void stage_install(stage *s, ring *draft);

/* Turns the loop until `*count` is `wanted`, and fails the test if it passes that or takes long. */
void stage_await(stage *s, const size_t *count, size_t wanted);
/* Turns the loop until all that was sent either way has arrived. */
void stage_settle(stage *s);

void client_read(scripted_client *c, const char *key);
void client_write(scripted_client *c, const char *key, size_t value_size);
void client_expect(scripted_client *c, const char *log);

/* `index` counts the node's requests from 0. The reply is `text`, padded to `size` with NULs. */
void node_answer(scripted_node *node, size_t index, const char *text, size_t size);
void node_decline(scripted_node *node, size_t index, outcome result);
void node_share_ring(scripted_node *node, ring *newer);
void node_hang_up(scripted_node *node);
