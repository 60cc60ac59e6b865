/* Asks nodes a question on behalf of an admin request, which waits until all have answered or timed
 * out. */
#pragma once

#include "common/cluster/node_manager.h"
#include "common/http/client.h"
#include "common/http/response.h"

typedef struct surveyor surveyor;
typedef struct survey survey;

typedef struct {
    const char *target; /* the path and query to GET */
    millis timeout;
    http_ticket ticket;
    uint64_t subject; /* the asker's: what the request was about */
    /* Called once, perhaps from inside survey_start(). The survey is freed when it returns. */
    void (*done)(void *context, const survey *survey, http_ticket ticket, uint64_t subject);
    void *context;
} survey_question;

/* `secret` may be NULL. */
surveyor *surveyor_new(loop *loop, const char *secret);
/* Abandons the surveys that are under way. */
void surveyor_free(surveyor *surveyor);

/* Dead nodes are not asked. If too many surveys are under way, it answers the ticket with 503. */
void survey_start(surveyor *surveyor, const survey_question *question, const member *nodes,
                  size_t count);

/* NULL if that node gave no answer. */
const cJSON *survey_answer(const survey *survey, member_id node);
