#include "common/peers/master_client.h"

#include "common/base/alloc.h"
#include "common/base/text.h"
#include "common/cluster/cluster_clock.h"
#include "common/cluster/ring_json.h"
#include "common/http/client.h"
#include "common/http/request.h"
#include "common/log/log.h"
#include "common/net/address.h"

#include <stdio.h>

#define MAX_MASTERS 16
#define INTERVAL_WITHOUT_RING 250
#define SHORTEST_TIMEOUT 500

struct master_client {
    loop *loop;
    http_client *client;
    timer *timer;
    const char *secret;
    master_client_owner owner;

    address_text masters[MAX_MASTERS];
    size_t master_count, current;
    size_t failures; /* in a row */
    bool warned;

    http_call *call;
    millis asked; /* by the steady clock */
    millis answered_at;
    cluster_clock clock;
    bool hurried;
    void (*said_goodbye)(void *context);
};

static millis interval(const master_client *self) {
    const ring *ring = self->owner.current(self->owner.context);
    return ring ? ring_heartbeat_interval(ring) : INTERVAL_WITHOUT_RING;
}

/* Returns the master's index. Once the list is full, the last that was learnt makes way. */
static size_t remember(master_client *self, address master) {
    master.is_secure = loop_tls(self->loop) != NULL;
    address_text url = address_url(&master);
    for (size_t i = 0; i < self->master_count; i++)
        if (strcmp(self->masters[i].text, url.text) == 0)
            return i;
    self->master_count += self->master_count < MAX_MASTERS;
    self->masters[self->master_count - 1] = url;
    return self->master_count - 1;
}

static bool remember_all(master_client *self, slice rest, failure *why) {
    do {
        address master;
        if (!address_parse_url(slice_trim(slice_take_until(&rest, ',')), &master, why))
            return false;
        if (master.is_secure && !loop_tls(self->loop))
            return fail(why, "a cluster that speaks TLS needs --tls-cert and --tls-key here too");
        remember(self, master);
    } while (rest.size > 0);
    return true;
}

static bool follow_redirect(master_client *self, const char *location) {
    const char *path = location ? strstr(location, "/internal/") : NULL;
    address leader;
    failure why;
    if (!path || !address_parse_url((slice){location, (size_t)(path - location)}, &leader, &why))
        return false;
    self->current = remember(self, leader);
    return true;
}

moment master_client_time(const master_client *self) {
    loop *l = self->loop;
    millis steady = loop_steady(l), wall = self->clock.is_set ? 0 : loop_wall(l);
    return (moment){loop_now(l), steady, cluster_clock_read(&self->clock, steady, wall)};
}

static bool explain_refusal(const http_result *result, failure *why) {
    if (result->status == 401 || result->status == 403)
        return fail(why, "it refuses this process (check --secret-file and the master's URL)");
    cJSON *body = json_parse(result->body, why);
    const char *message = cJSON_GetStringValue(cJSON_GetObjectItemCaseSensitive(body, "message"));
    fail(why, "%s%s%s", result->error, message ? ": " : "", message ? message : "");
    cJSON_Delete(body);
    return false;
}

static bool take_answer(master_client *self, const http_result *result, failure *why) {
    heartbeat_answer answer;
    ring *offered;
    if (result->status != 200)
        return explain_refusal(result, why);
    if (!heartbeat_answer_parse(result->body, &answer, &offered, why))
        return false;
    if (answer.cluster_time)
        cluster_clock_correct(&self->clock, answer.cluster_time, self->asked,
                              loop_steady(self->loop), loop_wall(self->loop));

    const char *others = http_result_header(result, MASTERS_HEADER);
    if (others)
        remember_all(self, slice_of(others), why);
    const ring *current = self->owner.current(self->owner.context);
    if (offered && (ring_supersedes(offered, current) || offered->cluster != current->cluster)) {
        self->owner.install(self->owner.context, offered);
        self->hurried = true;
    }
    ring_release(offered);
    self->answered_at = loop_now(self->loop);
    self->owner.answered(self->owner.context, &answer, self->asked);
    return true;
}

/* Each master gets its turn at once. Only a whole round of failures is followed by a rest. */
static millis recover(master_client *self, const http_result *result, const failure *why) {
    const char *failed = self->masters[self->current].text;
    bool round_over = ++self->failures % (self->master_count + 1) == 0;
    /* A master that is stopping us is gone for a moment first, which is not worth a word. */
    if (round_over && !self->warned && !master_client_in_touch(self, 4 * interval(self))) {
        log_warn("no answer from the master at %s: %s; still trying", failed, why->text);
        self->warned = true;
    }
    if (result->status != 307 || !follow_redirect(self, result->location))
        self->current = (self->current + 1) % self->master_count;
    return round_over ? interval(self) / 2 : 0;
}

static void on_result(void *context, const http_result *result) {
    master_client *self = context;
    self->call = NULL;
    if (self->said_goodbye) {
        self->said_goodbye(self->owner.context);
        return;
    }
    failure why;
    millis delay = 0;
    if (take_answer(self, result, &why)) {
        if (self->warned)
            log_info("in touch with the master at %s", self->masters[self->current].text);
        self->failures = 0;
        self->warned = false;
        if (!self->hurried)
            delay = MAX(self->asked + interval(self) - loop_steady(self->loop), 0);
    } else {
        delay = recover(self, result, &why);
    }
    if (!self->said_goodbye)
        timer_start(self->timer, delay);
}

static void send_heartbeat(void *context) {
    master_client *self = context;
    self->hurried = false;
    self->asked = loop_steady(self->loop);
    loop_set_pulse(self->loop, interval(self));
    heartbeat beat = {0};
    self->owner.describe(self->owner.context, &beat);
    beat.gone = self->said_goodbye != NULL;
    beat.wall = loop_wall(self->loop);
    beat.cluster_time = self->clock.is_set ? master_client_time(self).cluster : 0;
    cJSON *json = heartbeat_to_json(&beat);
    buffer body = {0};
    json_print(json, &body);
    cJSON_Delete(json);
    heartbeat_free(&beat);

    char url[sizeof(address_text) + 32];
    snprintf(url, sizeof url, "%s/internal/heartbeat", self->masters[self->current].text);
    /* A paused leader must not keep us from its successor until that takes us for dead. */
    millis timeout = interval(self) * (self->master_count > 1 ? 2 : 4);
    http_call_options call = {
        .url = url,
        .bearer = self->secret,
        .body = buffer_slice(&body),
        .timeout = MAX(timeout, SHORTEST_TIMEOUT),
        .done = on_result,
        .context = self,
    };
    self->call = http_client_send(self->client, &call);
    buffer_free(&body);
}

master_client *master_client_new(loop *loop, const char *masters, const char *secret,
                                 master_client_owner owner, failure *why) {
    master_client *self = xmalloc(sizeof *self);
    *self = (master_client){.loop = loop, .secret = secret, .owner = owner};
    failure cause;
    if (!remember_all(self, slice_of(masters), &cause)) {
        fail(why, "--master: %s", cause.text);
        free(self);
        return NULL;
    }
    self->client = http_client_for_peers(loop);
    self->timer = timer_new(loop, send_heartbeat, self);
    timer_start(self->timer, 0);
    return self;
}

void master_client_free(master_client *self) {
    if (!self)
        return;
    http_client_free(self->client);
    timer_free(self->timer);
    free(self);
}

void master_client_hurry(master_client *self) {
    if (self->hurried || self->said_goodbye)
        return;
    self->hurried = true;
    if (timer_running(self->timer) && self->failures == 0)
        timer_start(self->timer, 0);
}

void master_client_say_goodbye(master_client *self, void (*done)(void *context)) {
    if (self->said_goodbye)
        return;
    self->said_goodbye = done;
    http_call_cancel(self->call);
    self->call = NULL;
    timer_start(self->timer, 0);
}

bool master_client_take_push(master_client *self, const http_request *request, failure *why) {
    const ring *current = self->owner.current(self->owner.context);
    ring *pushed = ring_parse(request->body, why);
    if (!pushed)
        return false;
    if (!current) {
        ring_release(pushed);
        return fail(why, "no master has answered this process yet");
    }
    /* Only the answer to our own heartbeat can move us to another cluster. */
    bool foreign = current->cluster != pushed->cluster;
    slice masters = http_header(request, MASTERS_HEADER);
    if (masters.data && !foreign)
        remember_all(self, masters, why);
    if (ring_supersedes(pushed, current))
        self->owner.install(self->owner.context, pushed);
    ring_release(pushed);
    return !foreign || fail(why, "this process belongs to another cluster");
}

bool master_client_in_touch(const master_client *self, millis period) {
    return self->answered_at && loop_now(self->loop) - self->answered_at <= period;
}
