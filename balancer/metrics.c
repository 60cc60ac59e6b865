#include "balancer/metrics.h"

#include "balancer/http/door.h"

#define DOOR(field) offsetof(door_counts, field)

static const metric door_metrics[] = {
    {"balancer_requests_total", METRIC_COUNTER, DOOR(requests), "Requests that needed the nodes."},
    {"balancer_hits_total", METRIC_COUNTER, DOOR(hits), "Values that were read and found."},
    {"balancer_misses_total", METRIC_COUNTER, DOOR(misses), "Values that were read and not found."},
    {"balancer_errors_total", METRIC_COUNTER, DOOR(errors),
     "Requests that no node answered in time: 503 and 504, or their RESP forms."},
    {"balancer_unknown_outcomes_total", METRIC_COUNTER, DOOR(unknown),
     "The errors that were writes which may have been applied."},
    {"balancer_request_duration_seconds", METRIC_HISTOGRAM, DOOR(latency),
     "Time from reading a request to writing its reply."},
};

typedef struct {
    uint64_t retries, clients, max_clients, ring_version;
} totals;

#define TOTAL(field) offsetof(totals, field)

static const metric total_metrics[] = {
    {"balancer_retries_total", METRIC_COUNTER, TOTAL(retries), "Requests sent to a node again."},
    {"balancer_clients", METRIC_GAUGE, TOTAL(clients), "Open connections, over both protocols."},
    {"balancer_max_clients", METRIC_GAUGE, TOTAL(max_clients), "The limit on open connections."},
    {"ring_version", METRIC_GAUGE, TOTAL(ring_version), "The version of the ring in use."},
};

void balancer_write_metrics(const balancer *b, buffer *out) {
    for (const metric *row = door_metrics; row < door_metrics + COUNT_OF(door_metrics); row++) {
        metric_write_heading(out, row);
        metric_write_sample(out, row, &b->http_counts, &(metric_label){"door", "http"}, 1);
        metric_write_sample(out, row, &b->resp_counts, &(metric_label){"door", "resp"}, 1);
    }
    totals now = {
        .retries = b->router->retries,
        .clients = b->clients.count,
        .max_clients = b->clients.limit,
        .ring_version = b->router->ring ? b->router->ring->version : 0,
    };
    metrics_write(out, total_metrics, COUNT_OF(total_metrics), &now);
    http_server_write_metrics(b->http->server, out);
    metrics_write_process(out);
}
