/* The link to one node: its connection, the operations in flight on it, and the sessions that wait
 * for it. The router owns one for each node of the ring. It is kept open even when idle, since the
 * master counts on every balancer to tell it which nodes cannot be reached. */
#pragma once

#include "balancer/routing/in_flight.h"
#include "balancer/routing/link_user.h"
#include "balancer/routing/read_lease.h"

struct node_link {
    router *router;
    node_link *next;
    member node; /* as the latest ring that had it described it */
    bool gone;   /* it has exited, or has left the ring */

    void *connection; /* NULL between attempts */
    bool answering;   /* nothing is sent until it is, so a failed dial leaves no write in doubt */
    uint64_t known_version, pinged_version;
    millis heard, pinged;
    millis redial_at, redial_delay;
    node_figures figures; /* as it last told them */
    read_lease lease;

    flight_table flight;
    size_t read_bytes, write_bytes; /* in flight */
    millis moved_at[2];             /* when a read, and a write, last got nearer an answer */
    sender_queue waiting;

    /* A large request goes only when the node has granted room for it. */
    sender_queue waiting_large;
    size_t asked, granted;
    operation *uploading; /* the one in flight that still has pieces to send, if any */
};

node_link *link_new(router *router, const member *node);
/* Gives up what is in flight. No session may be left waiting. */
void link_free(node_link *link);

/* Whether `op` can be sent now. If not, wait in the queue that link_want() returns. */
bool link_takes(const node_link *link, const operation *op);
sender_queue *link_want(node_link *link, const operation *op);
void link_send(node_link *link, operation *op);
/* Call it for each read that a lease answers. */
void link_keep_lease(node_link *link);
/* It tells the node which ring is in use. Does nothing without a connection. */
void link_ping(node_link *link);
/* Does nothing unless the node is answering. */
void link_send_watermark(node_link *link, watermark mark);

static inline millis link_moved_at(const node_link *link, const operation *op) {
    return link->moved_at[operation_writes(op)];
}

/* Returns a new reference to a newer ring, if the frame brings one; else NULL. */
ring *link_receive(node_link *link, const frame *received);
/* All that was written to its connection has gone. */
void link_drained(node_link *link);
/* Its connection is gone, or never came about. True if that is news: the first of a run of
 * failures, of a node that was not expected to go. */
bool link_closed(node_link *link);

/* Lets the sessions that wait for it try again. */
void link_wake_waiters(node_link *link);
bool link_is_idle(const node_link *link);

/* The router has a new ring, in which this is `node`: NULL if it is absent. */
void link_follow_ring(node_link *link, const member *node);

/* Whether the ring calls its node alive, and yet that does not answer. */
bool link_is_broken(const node_link *link);

millis link_ping_interval(const ring_settings *settings);

/* Times operations out, pings, and redials. */
void link_tick(node_link *link);
