/* The latest events. Each new one also goes to the log, the live streams and the webhook. */
#pragma once

#include "common/http/response.h"
#include "common/net/loop.h"
#include "master/events/event.h"

#define JOURNAL_SIZE 1000

typedef struct journal journal;

/* `webhook_url` may be NULL. */
journal *journal_new(loop *loop, const char *webhook_url);
void journal_free(journal *journal);

void journal_add(journal *journal, const cluster_event *event);

uint64_t journal_last_id(const journal *journal);
/* Numbers further events well above `stored_id`, the last that another master stored, so that a
 * reader's `since` keeps its meaning when the leader changes. */
void journal_continue_from(journal *journal, uint64_t stored_id);

/* Appends {"events": [...]}, with those whose id is above `since`. */
void journal_print(const journal *journal, uint64_t since, buffer *out);

/* Answers the request with those events, and then each new one, as server-sent events. */
void journal_stream(journal *journal, http_ticket ticket, uint64_t since);
void journal_end_streams(journal *journal);

void journal_write_metrics(const journal *journal, buffer *out);
