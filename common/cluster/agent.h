/* A node's or a balancer's tie to the master: it sends heartbeats, finds the leader among several
 * masters, takes rings from their answers and from pushes, and follows the cluster's clock. */
#pragma once

#include "common/cluster/heartbeat.h"

typedef struct agent agent;
struct loop;
struct http_request;

typedef struct {
    /* Fills in the next heartbeat. The agent frees its arrays. */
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
} agent_owner;

/* `masters` is a comma-separated list of URLs, and `secret` may be NULL. The first heartbeat leaves
 * on the next turn of the loop. NULL if the list is malformed. */
agent *agent_new(struct loop *loop, const char *masters, const char *secret, agent_owner owner,
                 failure *why);
void agent_free(agent *agent);

/* There is news: send a heartbeat as soon as none is in flight. */
void agent_hurry(agent *agent);

/* Sends a last heartbeat, marked `gone`. Calls `done` when it is answered, or has failed. */
void agent_say_goodbye(agent *agent, void (*done)(void *context));

moment agent_time(const agent *agent);

/* Takes POST /internal/ring. False if it is no ring. The first ring must come with an answer to a
 * heartbeat, so that nobody has a ring and not the time. */
bool agent_take_push(agent *agent, const struct http_request *request, failure *why);

/* Whether a master has answered within the last `period`. */
bool agent_in_touch(const agent *agent, millis period);
