#include "tests/sim/history.h"
#include "tests/sim/scenarios.h"

#include "common/cluster/ring_json.h"

#include <inttypes.h>
#include <stdio.h>

#define KEYS_PER_NODE 260
#define VALUE_SIZE 150
#define NODE_MEMORY (88 * KIB)

static unsigned count_active(const world *w) {
    unsigned active = 0;
    for (size_t i = 0; i < w->stored->nodes.count; i++)
        active += !w->stored->nodes.members[i].dead;
    return active;
}

typedef struct {
    millis began;
    world_totals totals;
} stage;

static stage begin_stage(world *w) {
    w->totals.longest_plan_micros = 0;
    return (stage){w->now, w->totals};
}

static void report_stage(const world *w, const char *name, const stage *start) {
    const world_totals *before = &start->totals;
    const world_totals *after = &w->totals;
    double seconds = (double)(w->now - start->began) / 1000;
    printf("%s: %.0f s, %u nodes, %zu entries, ring %zu KiB\n", name, seconds, count_active(w),
           w->stored->vnode_count, ring_text(w->stored).size / KIB);
    printf("  %" PRIu64 " versions, %" PRIu64 " moves, %" PRIu64 " rings sent (%" PRIu64 " MiB)\n",
           after->versions - before->versions,
           after->events[EVENT_MOVE_FINISHED] - before->events[EVENT_MOVE_FINISHED],
           after->pushes - before->pushes, (after->push_bytes - before->push_bytes) / MIB);
    printf("  %.0f heartbeats a second (%.0f KiB/s)\n",
           (double)(after->heartbeats - before->heartbeats) / seconds,
           (double)(after->heartbeat_bytes - before->heartbeat_bytes) / seconds / KIB);
    printf("  planning takes %.0f ms a second; the longest plan took %.1f ms\n",
           (double)(after->plan_micros - before->plan_micros) / 1000 / seconds,
           (double)after->longest_plan_micros / 1000);
}

static void lose_a_node(world *w) {
    for (;;) {
        process *p = w->processes[world_below(w, (uint32_t)w->process_count)];
        if (p->node) {
            process_crash(p);
            return;
        }
    }
}

void run_scale(world *w, unsigned nodes) {
    w->policy = (cluster_policy){
        .settings = {w->seed, WRITE_ACK_MAJORITY, 2000, 10000, MIB},
        .nodes = 2,
        .max_nodes = nodes,
        .vnodes = 1,
        .copies = 2,
        .node_memory = NODE_MEMORY,
    };
    w->supply = nodes;
    w->clients = nodes / 10 + 1;
    w->step = 2;
    w->queue_unit = MIB;
    w->longest_delay = 2;
    w->measures_costs = true;
    w->history = history_new(w, nodes * KEYS_PER_NODE, VALUE_SIZE);
    world_open(w);
    world_settle(w, HOUR);

    stage start = begin_stage(w);
    history_set_mode(w->history, CLIENTS_FILL);
    world_settle(w, HOUR);
    report_stage(w, "growing", &start);
    if (count_active(w) != nodes)
        world_fail(w, "it grew to %u nodes, not %u", count_active(w), nodes);

    start = begin_stage(w);
    world_settle(w, HOUR);
    report_stage(w, "at rest", &start);

    start = begin_stage(w);
    for (unsigned lost = 0; lost < nodes / 10 && !w->failed; lost++) {
        lose_a_node(w);
        world_settle_briefly(w, HOUR);
    }
    report_stage(w, "losing a tenth", &start);

    history_set_mode(w->history, CLIENTS_READ_ALL);
    if (world_settle(w, HOUR))
        audit_settled(w);
    history_totals totals = history_count(w->history);
    if (totals.failed + totals.unknown + w->totals.events[EVENT_DATA_LOST] > 0)
        world_fail(w, "requests failed, or data was lost");
    world_close(w);
}
