/* Posts events to the operator's URL, one at a time and in order. A slow or broken receiver costs
 * a bounded queue and a few retries, and never holds the master up. */
#pragma once

#include "common/http/client.h"

typedef struct webhook webhook;

bool webhook_url_is_valid(const char *url);

/* `url` is borrowed for good. It may hold a password, so it is never logged. */
webhook *webhook_new(loop *loop, const char *url);
void webhook_free(webhook *hook); /* takes NULL */

/* Copies `json`. If the queue is full, its oldest event makes room. */
void webhook_post(webhook *hook, const char *json);

/* How many events were given up on. */
uint64_t webhook_dropped(const webhook *hook);
