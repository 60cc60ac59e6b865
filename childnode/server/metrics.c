#include "childnode/server/metrics.h"

#include "common/program/metrics.h"

typedef struct {
    dataset_totals data;
    node_totals node;
    uint64_t memory_limit, ring_version, busy;
} figures;

#define AT(field) offsetof(figures, field)

static const metric metrics[] = {
    {"node_requests_total", METRIC_COUNTER, AT(node.requests), "Requests that this node ran."},
    {"node_hits_total", METRIC_COUNTER, AT(data.hits), "Reads that found their key."},
    {"node_misses_total", METRIC_COUNTER, AT(data.misses), "Reads that did not find their key."},
    {"node_moved_total", METRIC_COUNTER, AT(node.moved), "Requests sent on to another node."},
    {"node_refused_total", METRIC_COUNTER, AT(node.refused), "Requests held until they timed out."},
    {"node_held_requests", METRIC_GAUGE, AT(node.held), "Requests that cannot run yet."},
    {"node_heavy_clients", METRIC_GAUGE, AT(node.heavy_clients),
     "Clients that take turns, because their commands take long."},
    {"node_busy_percent", METRIC_GAUGE, AT(busy),
     "How much of the last 10 s its loop ran, or waited for a processor."},
    {"node_lapsed_leases_total", METRIC_COUNTER, AT(node.lapsed_leases),
     "Changes that waited for a silent balancer's read lease to end."},
    {"items", METRIC_GAUGE, AT(data.items), "Items here, follower copies included."},
    {"memory_used_bytes", METRIC_GAUGE, AT(data.memory_used), "Memory of items and index."},
    {"memory_limit_bytes", METRIC_GAUGE, AT(memory_limit), "The limit of that memory."},
    {"evictions_total", METRIC_COUNTER, AT(data.evictions), "Items evicted to make room."},
    {"expiries_total", METRIC_COUNTER, AT(data.expiries), "Items removed at their deadline."},
    {"follower_lag_seconds", METRIC_GAUGE_MILLIS, AT(node.follower_lag),
     "Age of the oldest change here that a follower has not acknowledged."},
    {"backlog_bytes", METRIC_GAUGE, AT(node.backlog_bytes), "Changes kept for followers."},
    {"node_repeats_total", METRIC_COUNTER, AT(node.repeats),
     "Writes that a balancer sent again, and that were answered from their record."},
    {"reply_record_bytes", METRIC_GAUGE, AT(node.record_bytes),
     "Replies kept in case a balancer sends their writes again."},
    {"idempotency_bytes", METRIC_GAUGE, AT(node.hidden_bytes),
     "Replies kept under an Idempotency-Key, and scripts kept for EVALSHA."},
    {"idempotency_limit_bytes", METRIC_GAUGE, AT(node.hidden_limit),
     "At this much, a further Idempotency-Key is refused."},
    {"snapshot_sent_bytes_total", METRIC_COUNTER, AT(node.snapshot_bytes),
     "Bytes sent to fill new copies."},
    {"ring_version", METRIC_GAUGE, AT(ring_version), "Version of this process's ring."},
};

void server_write_metrics(server *server, buffer *out) {
    const node *node = server_enter(server);
    figures now = {
        .data = dataset_count(server->data),
        .node = node_count(node),
        .busy = server->busy.percent,
        .memory_limit = server->identity.memory_limit,
        .ring_version = node_ring(node) ? node_ring(node)->version : 0,
    };
    metrics_write(out, metrics, COUNT_OF(metrics), &now);
    http_server_write_metrics(server->http, out);
    metrics_write_process(out, loop_paused(server->loop));
}
