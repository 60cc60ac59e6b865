#include "master/events/event_log.h"

#include "common/base/alloc.h"
#include "common/program/metrics.h"
#include "master/events/webhook.h"

#include <inttypes.h>

#define MAX_STREAMS 128
/* Keeps proxies from closing a quiet stream, and finds the readers that have gone. */
#define KEEP_ALIVE_INTERVAL 15000
/* Most events come with a change of the ring, and so are counted in the stored record. */
#define UNSTORED_EVENTS 1000

typedef struct {
    uint64_t id;
    char *json;
} entry;

struct event_log {
    entry entries[EVENT_LOG_SIZE]; /* circular; `oldest` is also the next to be replaced */
    size_t oldest;
    uint64_t last_id;
    uint64_t totals[EVENT_TYPE_COUNT];

    http_ticket streams[MAX_STREAMS];
    size_t stream_count;
    timer *keep_alive;
    webhook *webhook;
};

static const metric events_total = {"events_total", METRIC_COUNTER, 0, "Events, by type."};
static const metric dropped_total = {"webhook_dropped_total", METRIC_COUNTER, 0,
                                     "Events that never reached the webhook."};

static void broadcast(event_log *self, slice text) {
    for (size_t i = self->stream_count; i-- > 0;)
        if (!http_stream_write(self->streams[i], text))
            self->streams[i] = self->streams[--self->stream_count];
}

static void keep_streams_alive(void *context) {
    event_log *self = context;
    broadcast(self, SLICE(":\n\n"));
    if (self->stream_count > 0)
        timer_start(self->keep_alive, KEEP_ALIVE_INTERVAL);
}

event_log *event_log_new(loop *loop, const char *webhook_url) {
    event_log *self = xcalloc(1, sizeof *self);
    self->keep_alive = timer_new(loop, keep_streams_alive, self);
    self->webhook = webhook_url ? webhook_new(loop, webhook_url) : NULL;
    return self;
}

void event_log_free(event_log *self) {
    for (size_t i = 0; i < EVENT_LOG_SIZE; i++)
        free(self->entries[i].json);
    timer_free(self->keep_alive);
    webhook_free(self->webhook);
    free(self);
}

static void print_for_stream(const entry *e, buffer *out) {
    buffer_printf(out, "id: %" PRIu64 "\ndata: %s\n\n", e->id, e->json);
}

void event_log_add(event_log *self, const cluster_event *event) {
    entry *e = &self->entries[self->oldest];
    self->oldest = (self->oldest + 1) % EVENT_LOG_SIZE;
    self->totals[event->type]++;
    e->id = ++self->last_id;

    cJSON *json = event_to_json(event, e->id, clock_wall());
    log_write(event_level(event->type), "%s", cJSON_GetObjectItem(json, "message")->valuestring);
    buffer text = {0};
    json_print(json, &text);
    cJSON_Delete(json);
    buffer_append(&text, "", 1);
    free(e->json);
    e->json = xstrdup(buffer_data(&text));

    buffer_clear(&text);
    print_for_stream(e, &text);
    broadcast(self, buffer_slice(&text));
    buffer_free(&text);
    if (self->webhook)
        webhook_post(self->webhook, e->json);
}

uint64_t event_log_last_id(const event_log *self) {
    return self->last_id;
}

void event_log_continue_from(event_log *self, uint64_t stored_id) {
    self->last_id = MAX(self->last_id, stored_id + UNSTORED_EVENTS);
}

/* Oldest first. A place that was never used has id 0. */
static const entry *entry_at(const event_log *self, size_t index) {
    return &self->entries[(self->oldest + index) % EVENT_LOG_SIZE];
}

void event_log_print(const event_log *self, uint64_t since, buffer *out) {
    buffer_append_slice(out, SLICE("{\"events\":["));
    const char *separator = "";
    for (size_t i = 0; i < EVENT_LOG_SIZE; i++) {
        if (entry_at(self, i)->id > since) {
            buffer_printf(out, "%s%s", separator, entry_at(self, i)->json);
            separator = ",";
        }
    }
    buffer_append_slice(out, SLICE("]}\n"));
}

void event_log_stream(event_log *self, http_ticket ticket, uint64_t since) {
    if (self->stream_count == MAX_STREAMS)
        keep_streams_alive(self);
    if (self->stream_count == MAX_STREAMS) {
        http_respond_error(ticket, 503, "too_many_streams",
                           "%d event streams are open already; poll /v1/events?since= instead",
                           MAX_STREAMS);
        return;
    }
    /* A reader that reconnects with an id from the future was following an earlier cluster. */
    if (since > self->last_id)
        since = 0;
    buffer text = {0};
    buffer_append_slice(&text, SLICE(":\n\n"));
    for (size_t i = 0; i < EVENT_LOG_SIZE; i++)
        if (entry_at(self, i)->id > since)
            print_for_stream(entry_at(self, i), &text);
    http_stream_begin(ticket, "text/event-stream");
    if (http_stream_write(ticket, buffer_slice(&text)))
        self->streams[self->stream_count++] = ticket;
    buffer_free(&text);
    if (!timer_running(self->keep_alive))
        timer_start(self->keep_alive, KEEP_ALIVE_INTERVAL);
}

void event_log_end_streams(event_log *self) {
    while (self->stream_count > 0)
        http_stream_end(self->streams[--self->stream_count]);
}

void event_log_write_metrics(const event_log *self, buffer *out) {
    metric_write_heading(out, &events_total);
    for (unsigned type = 0; type < EVENT_TYPE_COUNT; type++)
        metric_write_sample(out, &events_total, &self->totals[type],
                            &(metric_label){"type", event_name(type)}, 1);
    uint64_t dropped = self->webhook ? webhook_dropped(self->webhook) : 0;
    metrics_write(out, &dropped_total, 1, &dropped);
}

uint64_t event_log_count(const event_log *self, unsigned type) {
    return self->totals[type];
}
