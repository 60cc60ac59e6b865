/* What happens when a copy's node fails.
 *
 * A follower is dropped. A primary is replaced in two ring versions: the first fences the entry, so
 * that its copies stand still and report how far they are; the second promotes the furthest. Copies
 * that did not report are left out, so every listed follower holds a prefix of its primary's
 * history, and one number is enough to compare them. */
#include "master/planner/state.h"

static bool is_dead(const cluster *c, member_id node) {
    return node_of(c, node)->dead;
}

/* In a handover, either of the two may have been answering requests. */
static bool may_have_served(const vnode *entry, member_id node) {
    return node == vnode_primary(entry) || node == entry->predecessor;
}

static bool needs_failover(const cluster *c, const vnode *entry) {
    const copy_report *primary = report_on(c, entry, vnode_primary(entry));
    if (entry->phase == VNODE_FENCED || is_dead(c, vnode_primary(entry)) ||
        (primary && !primary->complete))
        return true;
    if (entry->phase != VNODE_HANDOVER)
        return false;
    EACH_COPY (copy, entry)
        if (is_dead(c, copy->node))
            return true;
    const copy_report *source = report_on(c, entry, entry->predecessor);
    return source && (source->stalled || !source->complete);
}

/* Whether the nodes for which `present` holds have every acknowledged write between them. */
typedef bool presence(const cluster *c, const vnode *entry, member_id node);

static bool is_alive(const cluster *c, const vnode *entry, member_id node) {
    return !is_dead(c, node) && vnode_copy_on(entry, node)->state != COPY_JOINING;
}

static bool has_reported(const cluster *c, const vnode *entry, member_id node) {
    const copy_report *report = report_on(c, entry, node);
    return is_alive(c, entry, node) && report && report->complete;
}

typedef struct {
    unsigned count;
    bool has_server; /* everyone who may have served is among them */
    bool has_quorum; /* they meet every set that could have acknowledged a write */
} attendance;

static attendance attendance_of(const cluster *c, const vnode *entry, presence *present) {
    attendance found = {.has_server = true};
    EACH_COPY (copy, entry) {
        if (present(c, entry, copy->node))
            found.count++;
        else if (may_have_served(entry, copy->node))
            found.has_server = false;
    }
    write_ack mode = c->draft->settings.write_ack;
    unsigned voters = entry->copy_count - vnode_count_copies(entry, COPY_JOINING);
    unsigned needed = mode == WRITE_ACK_PRIMARY ? 1 : voters - write_quorum(mode, voters) + 1;
    found.has_quorum = found.count >= needed;
    return found;
}

/* A master that is itself cut off must wipe nothing, so it asks the balancers. */
static bool balancers_agree_it_is_gone(const cluster *c, const member *node) {
    unsigned listed = 0;
    unsigned heard = 0;
    EACH_MEMBER (balancer, &c->balancers) {
        const profile *known = profile_in(&c->balancers, balancer);
        listed += !balancer->exited;
        if (balancer->dead || !known->heard)
            continue;
        heard++;
        for (size_t i = 0; i < known->beat.reachable_count; i++)
            if (known->beat.reachable[i] == node->id)
                return false;
    }
    return heard > listed / 2;
}

static bool dead_copies_are_lost(const cluster *c, const vnode *entry) {
    /* Balancers need a while to probe a node, once they have been told that it is dead. */
    millis patience = MAX(c->policy.lost_after, 2 * c->lease);
    EACH_COPY (copy, entry) {
        const member *node = node_of(c, copy->node);
        if (!node->dead || node->exited || copy->state == COPY_JOINING)
            continue;
        if (!c->policy.lost_after || c->now - profile_of(c, node)->heard_at < patience ||
            !balancers_agree_it_is_gone(c, node))
            return false;
    }
    return true;
}

/* A lease comes from the master, or from every follower: so it is over once the master and any one
 * follower have not vouched for that long. */
static bool leases_have_lapsed(const cluster *c, const vnode *entry) {
    if (c->draft->settings.write_ack == WRITE_ACK_PRIMARY)
        return true;
    bool anyone_missing = false;
    bool follower_lapsed = false;
    EACH_COPY (copy, entry) {
        const member *node = node_of(c, copy->node);
        millis silence = c->now - profile_of(c, node)->heard_at;
        const copy_report *report = report_on(c, entry, copy->node);
        if (report) {
            follower_lapsed |= silence + report->vouched_ago > c->lease;
        } else if (may_have_served(entry, copy->node) && !node->exited) {
            if (silence <= c->lease)
                return false;
            anyone_missing = true;
        }
    }
    return !anyone_missing || follower_lapsed;
}

static void announce_loss(const cluster *c, const vnode *entry, const char *reason) {
    cluster_event event = {EVENT_DATA_LOST, .position = entry->span.last, .reason = reason};
    cluster_announce(c, event);
}

static member *emptiest_node(const cluster *c) {
    member *best = NULL;
    EACH_MEMBER (node, &c->nodes)
        if (node_is_active(node) &&
            (!best || profile_of(c, node)->weight < profile_of(c, best)->weight))
            best = node;
    return best;
}

static void restart_empty(cluster *c, vnode *entry) {
    const member *heir = emptiest_node(c);
    if (!heir && c->wanted == 0)
        heir = growth_request(c);
    if (!heir)
        return;
    edit_begin(c, entry);
    edit_abort_move(c, entry, "every complete copy is lost");
    announce_loss(c, entry, "every copy is lost; it restarts empty");
    *entry = (vnode){
        .span = entry->span,
        .epoch = c->draft->version,
        .copy_count = 1,
        .copies = {{.node = heir->id, .since = c->draft->version}},
    };
    *notes_of(c, entry) = (vnode_notes){0};
    edit_end(c, entry);
}

static void fence(cluster *c, vnode *entry) {
    edit_begin(c, entry);
    edit_abort_move(c, entry, "a node failed");
    EACH_COPY (copy, entry)
        copy->state = COPY_COMPLETE;
    entry->phase = VNODE_FENCED;
    notes_of(c, entry)->fenced_at = c->now;
    edit_end(c, entry);
}

/* Among equals, one that may have served has replies waiting, which it alone can still send. */
static double claim_of(const cluster *c, const vnode *entry, member_id id) {
    const member *node = node_of(c, id);
    if (may_have_served(entry, id))
        return id == entry->predecessor ? 3 : 2;
    return node_is_active(node) ? 1 / (1 + profile_of(c, node)->primary_weight) : 0;
}

static member_id furthest_copy(const cluster *c, const vnode *entry, uint64_t *sequence) {
    member_id best = 0;
    EACH_COPY (copy, entry) {
        if (!has_reported(c, entry, copy->node))
            continue;
        uint64_t reached = report_on(c, entry, copy->node)->sequence;
        if (!best || reached > *sequence ||
            (reached == *sequence && claim_of(c, entry, copy->node) > claim_of(c, entry, best))) {
            best = copy->node;
            *sequence = reached;
        }
    }
    return best;
}

static void promote(cluster *c, vnode *entry, member_id heir, uint64_t sequence) {
    member_id former = vnode_primary(entry);
    edit_begin(c, entry);
    edit_make_primary(c, entry, heir);
    for (unsigned i = entry->copy_count; i-- > 1;)
        if (!has_reported(c, entry, entry->copies[i].node))
            edit_remove_copy(entry, entry->copies[i].node);
    entry->phase = VNODE_SERVING;
    entry->predecessor = 0;
    entry->floor = sequence;
    edit_end(c, entry);
    if (heir != former)
        cluster_announce(c, (cluster_event){EVENT_FAILOVER, .position = entry->span.last,
                                            .from = former, .to = heir,
                                            .duration = c->now - notes_of(c, entry)->fenced_at});
}

static void lift_fence(cluster *c, vnode *entry) {
    EACH_COPY (copy, entry)
        if (!is_dead(c, copy->node) && !report_on(c, entry, copy->node))
            return;
    attendance reported = attendance_of(c, entry, has_reported);
    uint64_t sequence = 0;
    member_id heir = furthest_copy(c, entry, &sequence);
    /* A quorum of the present copies vouches only for writes since the last failover. */
    bool has_floor = sequence >= entry->floor || c->draft->settings.write_ack != WRITE_ACK_MAJORITY;
    bool safe = reported.has_server || (reported.has_quorum && has_floor);
    if ((!safe && !dead_copies_are_lost(c, entry)) || !leases_have_lapsed(c, entry))
        return;
    if (!heir) {
        restart_empty(c, entry);
        return;
    }
    if (!safe)
        announce_loss(c, entry, "too many copies are lost; the newest writes may be missing");
    promote(c, entry, heir, sequence);
}

static void fail_over(cluster *c, vnode *entry) {
    c->due = true;
    attendance alive = attendance_of(c, entry, is_alive);
    if (alive.count == 0) {
        if (dead_copies_are_lost(c, entry))
            restart_empty(c, entry);
    } else if (entry->phase == VNODE_FENCED) {
        lift_fence(c, entry);
    } else if (alive.has_server || alive.has_quorum || dead_copies_are_lost(c, entry)) {
        /* Only then, as a fence stops a primary that balancers may still be reaching. */
        fence(c, entry);
    }
}

static bool has_failed(const cluster *c, const vnode_copy *copy, const copy_report *primary) {
    return copy->state != COPY_LEAVING &&
           (is_dead(c, copy->node) || (primary && primary->stalled == copy->node));
}

static void drop_failed_followers(cluster *c, vnode *entry) {
    const copy_report *primary = report_on(c, entry, vnode_primary(entry));
    bool any = false;
    EACH_COPY (copy, entry)
        any |= has_failed(c, copy, primary);
    if (!any)
        return;
    edit_begin(c, entry);
    edit_abort_move(c, entry, "a node failed, or could not be reached");
    EACH_COPY (copy, entry)
        if (copy != entry->copies && has_failed(c, copy, primary))
            copy->state = COPY_LEAVING;
    entry->phase = VNODE_SERVING;
    edit_end(c, entry);
}

void plan_failover(cluster *c) {
    EACH_VNODE (entry, c->draft) {
        if (needs_failover(c, entry))
            fail_over(c, entry);
        else if (entry->phase != VNODE_HANDOVER)
            drop_failed_followers(c, entry);
    }
}
