/* The master's /metrics. Only the leader describes the cluster, so that sums over masters hold. */
#include "master/admin/handlers.h"

static const char *const node_states[] = {"active",  "standby", "draining",
                                          "drained", "dead",    "unreachable"};

typedef struct {
    uint64_t leader, ring_version, settled, vnodes, short_of_copies, moves, items;
    uint64_t nodes[COUNT_OF(node_states)];
    uint64_t balancers, max_nodes, protocol, clock_skew;
    leader_counts counts;
} figures;

#define AT(field) offsetof(figures, field)

static const metric leader_metric = {"leader", METRIC_GAUGE, AT(leader),
                                     "1 if this master leads the cluster."};
static const metric nodes_metric = {"nodes", METRIC_GAUGE, 0, "Child nodes, by state."};

static const metric cluster_metrics[] = {
    {"ring_version", METRIC_GAUGE, AT(ring_version), "The version of the ring in use."},
    {"protocol", METRIC_GAUGE, AT(protocol), "The protocol that every member speaks."},
    {"clock_skew_seconds", METRIC_GAUGE_MILLIS, AT(clock_skew),
     "How far the worst time of day of any process is from the cluster's clock."},
    {"settled", METRIC_GAUGE, AT(settled), "1 if no change is under way or due."},
    {"balancers", METRIC_GAUGE, AT(balancers), "Live balancers."},
    {"max_nodes", METRIC_GAUGE, AT(max_nodes), "The most nodes that the cluster grows to."},
    {"virtual_nodes", METRIC_GAUGE, AT(vnodes), "Entries of the ring."},
    {"virtual_nodes_short_of_copies", METRIC_GAUGE, AT(short_of_copies),
     "Entries with fewer complete copies on live nodes than --copies."},
    {"moves", METRIC_GAUGE, AT(moves), "Moves under way."},
    {"cluster_items", METRIC_GAUGE, AT(items), "Keys in the cluster, each counted once."},
    {"heartbeats_received_total", METRIC_COUNTER, AT(counts.heartbeats), "Heartbeats heard."},
    {"ring_pushes_total", METRIC_COUNTER, AT(counts.ring.pushes), "Rings pushed to members."},
    {"ring_push_failures_total", METRIC_COUNTER, AT(counts.ring.failures), "Pushes that failed."},
    {"ring_push_bytes_total", METRIC_COUNTER, AT(counts.ring.bytes), "Bytes of rings pushed."},
    {"state_write_failures_total", METRIC_COUNTER, AT(counts.save_failures),
     "Failed attempts to store the state."},
    {"state_write_duration_seconds", METRIC_HISTOGRAM, AT(counts.save_time),
     "Time taken to store the state."},
    {"plan_duration_seconds", METRIC_HISTOGRAM, AT(counts.plan_time),
     "Time taken by one run of the planner."},
};

static unsigned live_copies(const ring *ring, const vnode *entry) {
    unsigned count = 0;
    for (unsigned i = 0; i < entry->copy_count; i++)
        count += entry->copies[i].state != COPY_JOINING &&
                 !member_is_down(member_find(&ring->nodes, entry->copies[i].node));
    return count;
}

static void gather(const admin *a, figures *f) {
    const planner *planner = leader_planner(a->leader);
    const ring *ring = planner_ring(planner);
    f->ring_version = ring->version;
    f->protocol = ring->protocol;
    f->clock_skew = (uint64_t)planner_largest_skew(planner);
    f->settled = leader_settled(a->leader);
    f->max_nodes = a->config->policy.max_nodes;
    f->vnodes = ring->vnode_count;
    f->counts = leader_count(a->leader);
    for (size_t i = 0; i < ring->nodes.count; i++) {
        const member *node = &ring->nodes.members[i];
        for (size_t state = 0; state < COUNT_OF(node_states) && !node->exited; state++)
            f->nodes[state] += strcmp(node_states[state], member_state_name(node)) == 0;
    }
    for (size_t i = 0; i < ring->balancers.count; i++)
        f->balancers += !ring->balancers.members[i].dead;
    for (size_t i = 0; i < ring->vnode_count; i++) {
        const vnode *entry = &ring->vnodes[i];
        move_progress unused;
        f->moves += planner_move_progress(planner, entry, &unused);
        f->items += planner_vnode_load(planner, entry).items;
        f->short_of_copies += live_copies(ring, entry) < a->config->policy.copies;
    }
}

static void write_cluster(const admin *a, figures *f, buffer *out) {
    gather(a, f);
    metrics_write(out, cluster_metrics, COUNT_OF(cluster_metrics), f);
    metric_write_heading(out, &nodes_metric);
    for (size_t state = 0; state < COUNT_OF(f->nodes); state++) {
        metric_label label = {"state", node_states[state]};
        metric_write_sample(out, &nodes_metric, &f->nodes[state], &label, 1);
    }
}

void get_metrics(void *context, const http_request *request) {
    const admin *a = context;
    figures f = {.leader = a->leader && leader_in_office(a->leader)};
    buffer out = {0};
    metrics_write(&out, &leader_metric, 1, &f);
    if (f.leader)
        write_cluster(a, &f, &out);
    event_log_write_metrics(a->event_log, &out);
    http_server_write_metrics(a->server, &out);
    metrics_write_process(&out, loop_paused(http_server_loop(a->server)));
    http_respond(request->ticket,
                 &(http_response){200, METRICS_CONTENT_TYPE, .body = buffer_slice(&out)});
    buffer_free(&out);
}
