#include "balancer/http/metrics.h"

#include "balancer/http/api.h"
#include "balancer/routing/leased_answers.h"

#define REQUESTS(field) offsetof(request_counts, field)

static const metric request_metrics[] = {
    {"balancer_requests_total", METRIC_COUNTER, REQUESTS(requests), "Requests for data."},
    {"balancer_hits_total", METRIC_COUNTER, REQUESTS(hits), "Values that were read and found."},
    {"balancer_misses_total", METRIC_COUNTER, REQUESTS(misses),
     "Values that were read and not found."},
    {"balancer_errors_total", METRIC_COUNTER, REQUESTS(errors),
     "Requests that no node answered in time: 503 and 504, or their RESP forms."},
    {"balancer_unknown_outcomes_total", METRIC_COUNTER, REQUESTS(unknown),
     "The errors that were writes which may have been applied."},
    {"balancer_request_duration_seconds", METRIC_HISTOGRAM, REQUESTS(latency),
     "Time from reading a request to writing its reply."},
};

typedef struct {
    uint64_t retries, clients, max_clients, ring_version, unreachable;
    uint64_t memory_used, memory_limit, memory_waiting, memory_waits, crowded_out;
    uint64_t leased_reads, revocations, hot_memory;
    fill_counts fills;
} totals;

#define TOTAL(field) offsetof(totals, field)

static const metric total_metrics[] = {
    {"balancer_retries_total", METRIC_COUNTER, TOTAL(retries), "Requests sent to a node again."},
    {"balancer_clients", METRIC_GAUGE, TOTAL(clients), "Open connections, over both protocols."},
    {"balancer_max_clients", METRIC_GAUGE, TOTAL(max_clients), "The limit on open connections."},
    {"balancer_client_memory_used_bytes", METRIC_GAUGE, TOTAL(memory_used),
     "Memory held or reserved for clients' requests and replies."},
    {"balancer_client_memory_limit_bytes", METRIC_GAUGE, TOTAL(memory_limit),
     "The budget for that memory."},
    {"balancer_client_memory_waiting", METRIC_GAUGE, TOTAL(memory_waiting),
     "Requests and replies that wait for room in the budget."},
    {"balancer_client_memory_waits_total", METRIC_COUNTER, TOTAL(memory_waits),
     "Requests and replies that have had to wait for it."},
    {"balancer_clients_crowded_out_total", METRIC_COUNTER, TOTAL(crowded_out),
     "Connections closed for holding needed memory without progress."},
    {"balancer_leased_reads_total", METRIC_COUNTER, TOTAL(leased_reads),
     "Reads of hot keys that this balancer answered itself."},
    {"balancer_lease_revocations_total", METRIC_COUNTER, TOTAL(revocations),
     "Changes to keys that it had leased."},
    {"balancer_hot_memory_used_bytes", METRIC_GAUGE, TOTAL(hot_memory),
     "Memory of the answers that it has leased."},
    {"balancer_fill_tokens_total", METRIC_COUNTER, TOTAL(fills.granted),
     "Fill tokens given to clients."},
    {"balancer_fill_waiting", METRIC_GAUGE, TOTAL(fills.waiting),
     "Requests that wait for another client's fill."},
    {"balancer_unreachable_nodes", METRIC_GAUGE, TOTAL(unreachable),
     "Live nodes that this balancer cannot reach."},
    {"ring_version", METRIC_GAUGE, TOTAL(ring_version), "The version of the ring in use."},
};

void balancer_write_metrics(const balancer *b, buffer *out) {
    for (const metric *row = request_metrics; row < request_metrics + COUNT_OF(request_metrics);
         row++) {
        metric_write_heading(out, row);
        metric_write_sample(out, row, &b->http_counts, &(metric_label){"door", "http"}, 1);
        metric_write_sample(out, row, &b->resp_counts, &(metric_label){"door", "resp"}, 1);
    }
    totals now = {
        .retries = b->router->retries,
        .clients = b->clients.count,
        .max_clients = b->clients.limit,
        .ring_version = b->router->ring ? b->router->ring->version : 0,
        .unreachable = b->router->unreachable,
        .leased_reads = b->router->leases.reads,
        .revocations = b->router->leases.revocations,
        .hot_memory = answers_bytes(b->router->leases.answers),
        .fills = fills_count(b->http->fills),
        .memory_limit = b->budget.total,
        .memory_waiting = b->budget.waiting,
        .memory_waits = b->budget.waits,
        .crowded_out = b->budget.closed,
    };
    for (share_id each = 0; each < SHARE_COUNT; each++)
        now.memory_used += b->budget.shares[each].used;
    metrics_write(out, total_metrics, COUNT_OF(total_metrics), &now);
    http_server_write_metrics(b->http->server, out);
    metrics_write_process(out, loop_paused(b->loop));
}
