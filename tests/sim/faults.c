#include "tests/sim/faults.h"

#include "tests/sim/history.h"

#include <inttypes.h>

void choose_settings(world *w, unsigned copies, write_ack mode) {
    w->policy = (cluster_policy){
        .settings = {random_next(&w->random), mode, TIMEOUT, 5 * TIMEOUT, MIB},
        .nodes = copies,
        .max_nodes = copies + 2,
        .vnodes = 1,
        .copies = copies,
        .node_memory = 16 * MIB,
    };
    w->policy.settings.hot_memory = world_below(w, 2) ? 0 : 32 * KIB << world_below(w, 3);
    w->has_fillers = world_below(w, 3) == 0;
    w->supply = 100;
    w->clients = 3;
    w->step = 1;
    w->longest_delay = 2;
    w->queue_unit = world_below(w, 2) ? MIB : (size_t)64 << world_below(w, 5);
    /* The larger is more than a write's reply has room for, unasked. */
    w->value_size = world_below(w, 2) ? 20 : 600;
}

process *process_of_node(const world *w, member_id id) {
    process *p = process_by_token(w, member_find(&w->stored->nodes, id)->identity.token);
    return p->exited ? NULL : p;
}

void isolate(world *w, process *a, process *b, millis duration) {
    world_note(w, "processes %u and %u are cut off for %" PRId64 " ms", a->index, b->index,
               duration);
    for (size_t i = 0; i < w->process_count; i++) {
        process *other = w->processes[i];
        if (other == a || other == b || (other->exited && i > 0))
            continue;
        network_cut(a, other, duration);
        network_cut(other, a, duration);
        network_cut(b, other, duration);
        network_cut(other, b, duration);
    }
}

void lose_replies(world *w, process *node, millis duration) {
    world_note(w, "the replies of process %u are lost for %" PRId64 " ms", node->index, duration);
    for (size_t i = 1; i <= BALANCERS; i++)
        network_cut(node, w->processes[i], duration);
    world_run_for(w, duration - 1);
    for (size_t i = 1; i <= BALANCERS; i++)
        network_reset(w->processes[i], node);
}

void judge_flawless(world *w) {
    history_totals totals = history_count(w->history);
    if (totals.failed + totals.unknown > 0)
        world_fail(w, "%" PRIu64 " requests failed, and %" PRIu64 " are unknown", totals.failed,
                   totals.unknown);
}

void judge_healed(world *w, bool may_lose_data) {
    history_set_mode(w->history, CLIENTS_REST);
    if (!world_settle(w, 60000))
        return;
    if (!may_lose_data && w->totals.events[EVENT_DATA_LOST] > 0)
        world_fail(w, "data was lost, though the copies covered every fault");
    uint64_t failed = history_count(w->history).failed;
    history_set_mode(w->history, CLIENTS_READ_ALL);
    if (!world_settle_briefly(w, 60000))
        return;
    if (history_count(w->history).failed > failed)
        world_fail(w, "a read failed in a healed cluster");
    audit_settled(w);
}
