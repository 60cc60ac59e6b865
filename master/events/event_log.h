/* The latest events. Each new one also goes to the log, the live streams and the webhook. */
#pragma once

#include "common/http/response.h"
#include "common/net/loop.h"
#include "master/events/event.h"

#define EVENT_LOG_SIZE 1000

typedef struct event_log event_log;

/* `webhook_url` may be NULL. */
event_log *event_log_new(loop *loop, const char *webhook_url);
void event_log_free(event_log *self);

void event_log_add(event_log *self, const cluster_event *event);

uint64_t event_log_last_id(const event_log *self);
/* Numbers further events well above `stored_id`, the last that another master stored, so that a
 * reader's `since` keeps its meaning when the leader changes. */
void event_log_continue_from(event_log *self, uint64_t stored_id);

/* Appends {"events": [...]}, with those whose id is above `since`. */
void event_log_print(const event_log *self, uint64_t since, buffer *out);

/* Answers the request with those events, and then each new one, as server-sent events. */
void event_log_stream(event_log *self, http_ticket ticket, uint64_t since);
void event_log_end_streams(event_log *self);

void event_log_write_metrics(const event_log *self, buffer *out);

/* How many of that type there have been, since this master started. */
uint64_t event_log_count(const event_log *self, unsigned type);
