#include "master/events/webhook.h"

#include "common/base/alloc.h"
#include "common/log/log.h"

#include <curl/curl.h>

#define QUEUE_SIZE 256
#define ATTEMPTS 4
#define FIRST_RETRY_DELAY 250
#define POST_TIMEOUT 5000

struct webhook {
    const char *url;
    http_client *client;
    timer *retry;
    char *queue[QUEUE_SIZE];
    size_t first, count;
    char *current; /* out of the queue, and being posted */
    unsigned attempts;
    bool failing;
    uint64_t dropped;
};

bool webhook_url_is_valid(const char *url) {
    CURLU *parsed = curl_url();
    bool valid = curl_url_set(parsed, CURLUPART_URL, url, 0) == CURLUE_OK;
    curl_url_cleanup(parsed);
    return valid && (strncasecmp(url, "http://", strlen("http://")) == 0 ||
                     strncasecmp(url, "https://", strlen("https://")) == 0);
}

static char *dequeue(webhook *hook) {
    if (hook->count == 0)
        return NULL;
    char *oldest = hook->queue[hook->first];
    hook->first = (hook->first + 1) % QUEUE_SIZE;
    hook->count--;
    return oldest;
}

static void answered(void *context, const http_result *result);

static void attempt(void *context) {
    webhook *hook = context;
    hook->attempts++;
    http_client_send(hook->client, &(http_call_options){
                                       .url = hook->url,
                                       .body = slice_of(hook->current),
                                       .timeout = POST_TIMEOUT,
                                       .done = answered,
                                       .context = hook,
                                   });
}

static void post_next(webhook *hook) {
    free(hook->current);
    hook->current = dequeue(hook);
    hook->attempts = 0;
    if (hook->current)
        attempt(hook);
}

static bool is_worth_retrying(int status) {
    return status == 0 || status == 408 || status == 429 || status >= 500;
}

static void answered(void *context, const http_result *result) {
    webhook *hook = context;
    if (hook->attempts < ATTEMPTS && is_worth_retrying(result->status)) {
        timer_start(hook->retry, (millis)FIRST_RETRY_DELAY << (hook->attempts - 1));
        return;
    }
    bool failed = result->status / 100 != 2;
    if (failed && !hook->failing)
        log_warn("the webhook does not take events, so they are dropped: %s", result->error);
    if (!failed && hook->failing)
        log_info("the webhook takes events again");
    hook->failing = failed;
    hook->dropped += failed;
    post_next(hook);
}

webhook *webhook_new(loop *loop, const char *url) {
    webhook *hook = xcalloc(1, sizeof *hook);
    hook->url = url;
    hook->client = http_client_new(loop, NULL);
    hook->retry = timer_new(loop, attempt, hook);
    return hook;
}

void webhook_free(webhook *hook) {
    if (!hook)
        return;
    http_client_free(hook->client);
    timer_free(hook->retry);
    while (hook->count > 0)
        free(dequeue(hook));
    free(hook->current);
    free(hook);
}

void webhook_post(webhook *hook, const char *json) {
    if (hook->count == QUEUE_SIZE) {
        free(dequeue(hook));
        hook->dropped++;
    }
    hook->queue[(hook->first + hook->count++) % QUEUE_SIZE] = xstrdup(json);
    if (!hook->current)
        post_next(hook);
}

uint64_t webhook_dropped(const webhook *hook) {
    return hook->dropped;
}
