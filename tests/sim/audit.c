/* A settled cluster has all its copies, they are equal, and no node holds anything else. */
#include "tests/contents.h"
#include "tests/sim/world.h"

#include <inttypes.h>
#include <stdlib.h>

static const process *process_of(const world *w, member_id node) {
    return process_by_token(w, member_find(&w->stored->nodes, node)->identity.token);
}

static void audit_copies(world *w, const vnode *entry, unsigned expected) {
    if (entry->copy_count != expected)
        world_fail(w, "position %" PRIu32 " has %u copies, not %u", entry->span.last,
                   entry->copy_count, expected);
    uint64_t original = 0;
    for (unsigned i = 0; i < entry->copy_count; i++) {
        const process *holder = process_of(w, entry->copies[i].node);
        if (holder->exited) {
            world_fail(w, "position %" PRIu32 " has a copy on a dead node", entry->span.last);
            break;
        }
        uint64_t contents = digest_contents(holder->data, entry->span);
        original = i == 0 ? contents : original;
        if (contents != original)
            world_fail(w, "n%u's copy of position %" PRIu32 " differs from the primary's",
                       entry->copies[i].node, entry->span.last);
    }
}

/* A few processes have a wrong time of day, and must not let that show. */
static void audit_clock(world *w, const member *node) {
    process *holder = process_by_token(w, node->identity.token);
    millis error = process_time(holder).cluster - world_wall(w);
    if (!holder->exited && llabs(error) > 1000)
        world_fail(w, "n%u's view of the cluster's clock is off by %" PRId64 " ms", node->id,
                   error);
}

static void audit_holdings(world *w, const member *node) {
    const process *holder = process_of(w, node->id);
    if (holder->exited)
        return;
    uint64_t items = 0;
    for (size_t i = 0; i < w->stored->vnode_count; i++)
        if (vnode_copy_on(&w->stored->vnodes[i], node->id))
            items += dataset_measure(holder->data, w->stored->vnodes[i].span, false).items;
    if (items != dataset_count(holder->data).items)
        world_fail(w, "n%u holds orphaned items", node->id);
}

static bool has_work_under_way(const world *w) {
    for (size_t i = 0; i < w->process_count; i++) {
        node_totals held =
            w->processes[i]->node ? node_count(w->processes[i]->node) : (node_totals){0};
        if (held.backlog_bytes > 0 || held.record_bytes > 0)
            return true;
    }
    return !planner_settled(w->planner);
}

void audit_settled(world *w) {
    /* Keys go on expiring, and the cluster may shrink, while the clients rest. */
    for (millis end = w->now + 10000; has_work_under_way(w) && !w->failed; world_step(w))
        if (w->now > end)
            world_fail(w, "the cluster never comes to rest");
    const ring *ring = w->stored;
    unsigned active = 0;
    for (size_t i = 0; i < ring->nodes.count; i++) {
        const member *node = &ring->nodes.members[i];
        active += !node->dead && node->state == MEMBER_ACTIVE;
        if (node->unreachable)
            world_fail(w, "n%u is still called unreachable", node->id);
        audit_clock(w, node);
        audit_holdings(w, node);
    }
    for (size_t i = 0; i < ring->vnode_count; i++)
        audit_copies(w, &ring->vnodes[i], MIN(active, w->policy.copies));
}
