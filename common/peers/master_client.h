/* A node's or a balancer's tie to the master: it sends heartbeats, finds the leader among several
 * masters, takes rings from their answers and from pushes, and follows the cluster's clock. */
#pragma once

#include "common/cluster/heartbeat.h"

typedef struct master_client master_client;
struct loop;
struct http_request;

typedef struct {
    /* Fills in the next heartbeat. It frees its arrays. */
    void (*describe)(void *context, heartbeat *beat);
    /* A ring to install, borrowed. It is newer than the last one described, or else belongs to a
     * fresh cluster, in which case everything from the old one must go. */
    void (*install)(void *context, ring *ring);
    /* The leader answered a heartbeat that left at `asked`, by the steady clock. Any ring has been
     * installed. */
    void (*answered)(void *context, const heartbeat_answer *answer, millis asked);
    /* The ring in use, borrowed; NULL before the first. */
    ring *(*current)(void *context);
    void *context;
} master_client_owner;

/* `masters` is a comma-separated list of URLs, and `secret` may be NULL. The first heartbeat leaves
 * on the next turn of the loop. NULL if the list is malformed. */
master_client *master_client_new(struct loop *loop, const char *masters, const char *secret,
                                 master_client_owner owner, failure *why);
void master_client_free(master_client *self);

/* There is news: send a heartbeat as soon as none is in flight. */
void master_client_hurry(master_client *self);

/* Sends a last heartbeat, marked `gone`. Calls `done` when it is answered, or has failed. */
void master_client_say_goodbye(master_client *self, void (*done)(void *context));

moment master_client_time(const master_client *self);

/* Takes POST /internal/ring. False if it is no ring. The first ring must come with an answer to a
 * heartbeat, so that nobody has a ring and not the time. */
bool master_client_take_push(master_client *self, const struct http_request *request, failure *why);

/* Whether a master has answered within the last `period`. */
bool master_client_in_touch(const master_client *self, millis period);
