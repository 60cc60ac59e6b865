#include "balancer/routing/router.h"

#include "balancer/routing/leased_answers.h"
#include "balancer/routing/link.h"
#include "balancer/routing/watermarks.h"
#include "common/base/alloc.h"

#define SWEEP_INTERVAL 1000
#define SWEEPS_AFTER_USE 3
#define IDLE_SWEEP_INTERVAL 10000

static const ring_settings settings_without_ring = {
    .failure_timeout = 2000,
    .request_timeout = 10000,
    .max_value = 16 * MIB,
};

static void free_links(node_link *link) {
    for (node_link *next; link; link = next) {
        next = link->next;
        link_free(link);
    }
}

/* A link outlives its node's place in the ring until the next tick, so that the node's last replies
 * are still read. */
static void drop_absent_links(router *r) {
    for (node_link **at = &r->links; *at;) {
        node_link *link = *at;
        if (link->gone && !member_find(&r->ring->nodes, link->node.id)) {
            *at = link->next;
            link_free(link);
        } else {
            at = &link->next;
        }
    }
}

/* What a burst took is given back soon after it. */
static void sweep(router *r) {
    if (router_now(r) - r->swept < (r->used_lately ? SWEEP_INTERVAL : IDLE_SWEEP_INTERVAL))
        return;
    r->swept = router_now(r);
    r->used_lately -= r->used_lately > 0;
    operation_pool_empty(&r->pool);
    if (r->io.trim_memory)
        r->io.trim_memory(r->io.context);
}

static node_link *link_to(const router *r, member_id node) {
    return r->by_member[member_find(&r->ring->nodes, node) - r->ring->nodes.members];
}

/* For each entry at which that would free at least `least`. */
static void send_watermarks(router *r, size_t least) {
    for (size_t i = 0; i < r->ring->vnode_count; i++) {
        const vnode *entry = &r->ring->vnodes[i];
        if (r->writes.heads[i].pinned < least)
            continue;
        r->writes.heads[i].pinned = 0;
        watermark mark = router_watermark(r, entry->span, open_writes_lowest(&r->writes, i));
        for (unsigned copy = 0; copy < entry->copy_count; copy++)
            link_send_watermark(link_to(r, entry->copies[copy].node), mark);
    }
}

static void send_due_watermarks(void *context) {
    router *r = context;
    send_watermarks(r, record_report_size(r->io.queue_unit));
}

/* A write in doubt may wait behind a client that reads nothing. It must not hold records for ever.
 */
static void time_out_doubts(router *r, const open_write *head) {
    for (open_write *oldest; (oldest = head->next)->counter;) {
        operation *op = operation_of(oldest);
        if (op->state != OPERATION_QUEUED || !operation_has_expired(r, op) ||
            router_now(r) < op->deadline)
            break;
        op->sender->handlers->time_out(op);
    }
}

static void tend_writes(router *r) {
    time_out_doubts(r, &r->writes.kept);
    for (size_t i = 0; i < r->writes.head_count && r->writes.count > 0; i++)
        time_out_doubts(r, &r->writes.heads[i]);
    r->lowest_open = open_writes_lowest_of_all(&r->writes);
    /* Pings free the rest, unless some write is stuck. */
    if (r->writes.count > 0 && router_now(r) - r->reported >= link_ping_interval(&r->settings)) {
        r->reported = router_now(r);
        send_watermarks(r, 1);
    }
}

void router_tick(router *r) {
    drop_absent_links(r);
    tend_writes(r);
    bool idle = r->writes.count == 0;
    size_t unreachable = 0;
    for (node_link *link = r->links; link; link = link->next) {
        link_tick(link);
        idle &= link_is_idle(link);
        unreachable += link_is_broken(link);
    }
    if (unreachable != r->unreachable)
        r->io.changed(r->io.context);
    r->unreachable = unreachable;
    sender_wake_all(&r->unroutable);
    answers_age(r->leases.answers, router_micros(r));
    sweep(r);
    r->resting = idle && unreachable == 0 && TAILQ_EMPTY(&r->unroutable);
    r->io.tick_after(r->io.context, r->resting ? link_ping_interval(&r->settings) : ROUTER_TICK);
}

void router_wake(router *r) {
    if (r->resting)
        r->io.tick_after(r->io.context, ROUTER_TICK);
    r->resting = false;
    r->used_lately = SWEEPS_AFTER_USE;
}

static size_t entry_of(void *context, const open_write *write) {
    const ring *ring = context;
    const vnode *owner = ring_owner(ring, operation_of(write)->position);
    return owner ? (size_t)(owner - ring->vnodes) : 0;
}

static void match_links_to_ring(router *r) {
    const member_table *nodes = &r->ring->nodes;
    node_link **by_member = xcalloc(nodes->count, sizeof(node_link *));
    for (node_link *link = r->links; link; link = link->next) {
        const member *node = member_find(nodes, link->node.id);
        if (node)
            by_member[node - nodes->members] = link;
        link_follow_ring(link, node);
    }
    for (size_t i = 0; i < nodes->count; i++) {
        if (by_member[i])
            continue;
        by_member[i] = link_new(r, &nodes->members[i]);
        by_member[i]->next = r->links;
        r->links = by_member[i];
    }
    free(r->by_member);
    r->by_member = by_member;
    r->primaries = xrealloc(r->primaries, r->ring->vnode_count * sizeof(node_link *));
    for (size_t i = 0; i < r->ring->vnode_count; i++)
        r->primaries[i] = link_to(r, vnode_primary(&r->ring->vnodes[i]));
}

static void wake_waiters(node_link *links) {
    for (node_link *link = links; link; link = link->next)
        link_wake_waiters(link);
}

/* A node waits to hear that no answer of an entry's former primary is in use any more. */
static void confirm_new_primaries(router *r, uint64_t known_version) {
    for (size_t i = 0; i < r->ring->vnode_count; i++) {
        const vnode *entry = &r->ring->vnodes[i];
        for (unsigned copy = 0; entry->epoch > known_version && copy < entry->copy_count; copy++) {
            node_link *link = link_to(r, entry->copies[copy].node);
            if (link->pinged_version < r->ring->version)
                link_ping(link);
        }
    }
}

void router_install(router *r, ring *next) {
    uint64_t known_version = r->ring ? r->ring->version : 0;
    node_link *strangers = NULL;
    if (r->ring && r->ring->cluster != next->cluster) {
        strangers = r->links;
        r->links = NULL;
    }
    ring_retain(next);
    ring_release(r->ring);
    r->ring = next;
    r->settings = next->settings;
    r->generation++;
    open_writes_rearrange(&r->writes, MAX(next->vnode_count, 1), entry_of, next);
    match_links_to_ring(r);
    answers_configure(r->leases.answers, r->settings.hash_seed, r->settings.hot_memory);
    confirm_new_primaries(r, known_version);

    wake_waiters(strangers);
    free_links(strangers);
    wake_waiters(r->links);
    sender_wake_all(&r->unroutable);
    router_wake(r);
    r->io.changed(r->io.context);
}

void router_receive(node_link *link, const frame *received) {
    router *r = link->router;
    ring *newer = link_receive(link, received);
    if (newer)
        router_install(r, newer);
    ring_release(newer);
}

void router_describe(const router *r, heartbeat *beat) {
    if (!r->ring)
        return;
    beat->cluster = r->ring->cluster;
    beat->ring_version = r->ring->version;
    for (const node_link *link = r->links; link; link = link->next) {
        if (link->node.dead && link->answering && !link->gone)
            member_list_add(&beat->reachable, link->node.id);
        if (link_is_broken(link))
            member_list_add(&beat->unreachable, link->node.id);
    }
}

node_figures router_figures(const router *r) {
    node_figures sum = {.totals = r->totals};
    for (const node_link *link = r->links; link; link = link->next) {
        if (link->gone || link->node.dead || link->node.state == MEMBER_DRAINED)
            continue;
        sum.memory_used += link->figures.memory_used;
        for (size_t i = 0; i < DATABASE_COUNT; i++) {
            sum.databases[i].keys += link->figures.databases[i].keys;
            sum.databases[i].expiring += link->figures.databases[i].expiring;
        }
    }
    return sum;
}

router *router_new(router_io io) {
    router *r = xmalloc(sizeof *r);
    *r = (router){.io = io,
                  .settings = settings_without_ring,
                  .leases.answers = answers_new(),
                  .report = {.run = send_due_watermarks, .context = r}};
    TAILQ_INIT(&r->unroutable);
    open_writes_init(&r->writes);
    r->io.tick_after(r->io.context, ROUTER_TICK);
    return r;
}

void router_free(router *r) {
    free_links(r->links);
    task_cancel(&r->report);
    open_writes_free(&r->writes);
    buffer_free(&r->spared);
    answers_free(r->leases.answers);
    buffer_free(&r->leases.found);
    free(r->by_member);
    free(r->primaries);
    operation_pool_empty(&r->pool);
    ring_release(r->ring);
    free(r);
}
