#include "master/admin/node_poll.h"

#include "common/base/alloc.h"

#include <stdio.h>

#define MAX_POLLS 64
#define LARGEST_ANSWER (64 * MIB)

typedef struct {
    node_poll *node_poll;
    member_id node;
    cJSON *answer;
} inquiry;

struct node_poll {
    node_poll **place; /* in the node_poller */
    node_poll_question question;
    size_t count, waiting;
    inquiry inquiries[];
};

struct node_poller {
    http_client *client;
    const char *secret;
    node_poll *polls[MAX_POLLS];
};

node_poller *node_poller_new(loop *loop, const char *secret) {
    node_poller *poller = xcalloc(1, sizeof *poller);
    poller->client = http_client_for_peers(loop);
    poller->secret = secret;
    return poller;
}

static void free_poll(node_poll *old) {
    *old->place = NULL;
    for (size_t i = 0; i < old->count; i++)
        cJSON_Delete(old->inquiries[i].answer);
    free(old);
}

void node_poller_free(node_poller *poller) {
    http_client_free(poller->client);
    for (size_t i = 0; i < MAX_POLLS; i++)
        if (poller->polls[i])
            free_poll(poller->polls[i]);
    free(poller);
}

static void finish_if_complete(node_poll *open) {
    if (open->waiting > 0)
        return;
    const node_poll_question *question = &open->question;
    question->done(question->context, open, question->ticket, question->subject);
    free_poll(open);
}

static void answered(void *context, const http_result *result) {
    inquiry *asked = context;
    failure unused;
    if (result->status == 200)
        asked->answer = json_parse(result->body, &unused);
    asked->node_poll->waiting--;
    finish_if_complete(asked->node_poll);
}

static void ask(node_poller *poller, node_poll *open, const member *node) {
    inquiry *asked = &open->inquiries[open->count++];
    *asked = (inquiry){.node_poll = open, .node = node->id};
    open->waiting++;
    char url[2 * MEMBER_URL_SIZE];
    snprintf(url, sizeof url, "%s%s", node->identity.url, open->question.target);
    http_client_send(poller->client, &(http_call_options){
                                         .url = url,
                                         .bearer = poller->secret,
                                         .timeout = open->question.timeout,
                                         .max_reply = LARGEST_ANSWER,
                                         .done = answered,
                                         .context = asked,
                                     });
}

void node_poll_start(node_poller *poller, const node_poll_question *question, const member *nodes,
                     size_t count) {
    size_t place = 0;
    while (place < MAX_POLLS && poller->polls[place])
        place++;
    if (place == MAX_POLLS) {
        http_respond_error(question->ticket, 503, "busy",
                           "%d requests are waiting for nodes already; try again", MAX_POLLS);
        return;
    }
    node_poll *open = xcalloc(1, sizeof *open + count * sizeof(inquiry));
    open->place = &poller->polls[place];
    open->question = *question;
    poller->polls[place] = open;
    for (size_t i = 0; i < count; i++)
        if (!nodes[i].dead)
            ask(poller, open, &nodes[i]);
    finish_if_complete(open);
}

const cJSON *node_poll_answer(const node_poll *node_poll, member_id node) {
    for (size_t i = 0; i < node_poll->count; i++)
        if (node_poll->inquiries[i].node == node)
            return node_poll->inquiries[i].answer;
    return NULL;
}
