/* Asks nodes a question on behalf of an admin request, which waits until all have answered or timed
 * out. */
#pragma once

#include "common/cluster/node_manager.h"
#include "common/http/client.h"
#include "common/http/response.h"

typedef struct node_poller node_poller;
typedef struct node_poll node_poll;

typedef struct {
    const char *target; /* the path and query to GET */
    millis timeout;
    http_ticket ticket;
    uint64_t subject; /* the asker's: what the request was about */
    /* Called once, perhaps from inside node_poll_start(). The poll is freed when it returns.
     */
    void (*done)(void *context, const node_poll *node_poll, http_ticket ticket, uint64_t subject);
    void *context;
} node_poll_question;

/* `secret` may be NULL. */
node_poller *node_poller_new(loop *loop, const char *secret);
/* Abandons the polls that are under way. */
void node_poller_free(node_poller *poller);

/* Dead nodes are not asked. If too many polls are under way, it answers the ticket with 503. */
void node_poll_start(node_poller *poller, const node_poll_question *question, const member *nodes,
                     size_t count);

/* NULL if that node gave no answer. */
const cJSON *node_poll_answer(const node_poll *node_poll, member_id node);
