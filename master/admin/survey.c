#include "master/admin/survey.h"

#include "common/base/alloc.h"

#include <stdio.h>

#define MAX_SURVEYS 64
#define LARGEST_ANSWER (64 * MIB)

typedef struct {
    survey *survey;
    member_id node;
    cJSON *answer;
} inquiry;

struct survey {
    survey **place; /* in the surveyor */
    survey_question question;
    size_t count, waiting;
    inquiry inquiries[];
};

struct surveyor {
    http_client *client;
    const char *secret;
    survey *surveys[MAX_SURVEYS];
};

surveyor *surveyor_new(loop *loop, const char *secret) {
    surveyor *s = xcalloc(1, sizeof *s);
    s->client = http_client_new(loop, NULL);
    s->secret = secret;
    return s;
}

static void free_survey(survey *old) {
    *old->place = NULL;
    for (size_t i = 0; i < old->count; i++)
        cJSON_Delete(old->inquiries[i].answer);
    free(old);
}

void surveyor_free(surveyor *s) {
    http_client_free(s->client);
    for (size_t i = 0; i < MAX_SURVEYS; i++)
        if (s->surveys[i])
            free_survey(s->surveys[i]);
    free(s);
}

static void finish_if_complete(survey *open) {
    if (open->waiting > 0)
        return;
    const survey_question *question = &open->question;
    question->done(question->context, open, question->ticket, question->subject);
    free_survey(open);
}

static void answered(void *context, const http_result *result) {
    inquiry *asked = context;
    failure unused;
    if (result->status == 200)
        asked->answer = json_parse(result->body, &unused);
    asked->survey->waiting--;
    finish_if_complete(asked->survey);
}

static void ask(surveyor *s, survey *open, const member *node) {
    inquiry *asked = &open->inquiries[open->count++];
    *asked = (inquiry){.survey = open, .node = node->id};
    open->waiting++;
    char url[2 * MEMBER_URL_SIZE];
    snprintf(url, sizeof url, "%s%s", node->identity.url, open->question.target);
    http_client_send(s->client, &(http_call_options){
                                    .url = url,
                                    .bearer = s->secret,
                                    .timeout = open->question.timeout,
                                    .max_reply = LARGEST_ANSWER,
                                    .done = answered,
                                    .context = asked,
                                });
}

void survey_start(surveyor *s, const survey_question *question, const member *nodes, size_t count) {
    size_t place = 0;
    while (place < MAX_SURVEYS && s->surveys[place])
        place++;
    if (place == MAX_SURVEYS) {
        http_respond_error(question->ticket, 503, "busy",
                           "%d requests are waiting for nodes already; try again", MAX_SURVEYS);
        return;
    }
    survey *open = xcalloc(1, sizeof *open + count * sizeof(inquiry));
    open->place = &s->surveys[place];
    open->question = *question;
    s->surveys[place] = open;
    for (size_t i = 0; i < count; i++)
        if (!nodes[i].dead)
            ask(s, open, &nodes[i]);
    finish_if_complete(open);
}

const cJSON *survey_answer(const survey *survey, member_id node) {
    for (size_t i = 0; i < survey->count; i++)
        if (survey->inquiries[i].node == node)
            return survey->inquiries[i].answer;
    return NULL;
}
