/* What happens when a copy's node fails.
 *
 * A follower is dropped. A primary is replaced in two ring versions: the first fences the entry, so
 * that its copies stand still and report how far they are; the second promotes the furthest. Copies
 * that did not report are left out, so every listed follower holds a prefix of its primary's
 * history, and one number is enough to compare them.
 *
 * An unreachable node is treated as a dead one wherever that is safe. Elsewhere it keeps its copy,
 * until plan_copies() has added enough others. */
#include "master/planner/state.h"

static bool is_dead(const cluster *c, member_id node) {
    return node_of(c, node)->dead;
}

/* In a handover, either of the two may have been answering requests. */
static bool may_have_served(const vnode *entry, member_id node) {
    return node == vnode_primary(entry) || node == entry->predecessor;
}

/* While writes of two modes are mixed, the entry is judged by the rules that cover them all. */
static write_ack mode_of(const cluster *c, const vnode *entry) {
    return entry->mixed_acks ? WRITE_ACK_MAJORITY : c->draft->settings.write_ack;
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

static bool has_reported_in_reach(const cluster *c, const vnode *entry, member_id node) {
    return has_reported(c, entry, node) && !node_of(c, node)->unreachable;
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
    write_ack mode = mode_of(c, entry);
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
        if (member_list_has(&known->beat.reachable, node->id))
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
    if (mode_of(c, entry) == WRITE_ACK_PRIMARY)
        return true;
    bool anyone_missing = false;
    bool follower_lapsed = false;
    EACH_COPY (copy, entry) {
        const member *node = node_of(c, copy->node);
        millis silence = c->now - profile_of(c, node)->heard_at;
        const copy_report *report = report_on(c, entry, copy->node);
        if (report) {
            follower_lapsed |= silence + report->vouched_ago > c->lease;
        } else if (may_have_served(entry, copy->node) && (!node->exited || node->removed)) {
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

typedef struct {
    presence *stays;
    member_id heir; /* the furthest of those that stay; 0 if none does */
    uint64_t sequence;
    bool safe; /* the heir has every acknowledged write */
} succession;

static succession succession_among(const cluster *c, const vnode *entry, presence *stays) {
    succession found = {.stays = stays};
    EACH_COPY (copy, entry) {
        if (!stays(c, entry, copy->node))
            continue;
        uint64_t reached = report_on(c, entry, copy->node)->sequence;
        if (!found.heir || reached > found.sequence ||
            (reached == found.sequence &&
             claim_of(c, entry, copy->node) > claim_of(c, entry, found.heir))) {
            found.heir = copy->node;
            found.sequence = reached;
        }
    }
    attendance staying = attendance_of(c, entry, stays);
    /* A quorum of the present copies vouches only for writes since a failover last shrank them. */
    bool has_floor = found.sequence >= entry->floor || mode_of(c, entry) != WRITE_ACK_MAJORITY;
    found.safe = staying.has_server || (staying.has_quorum && has_floor);
    return found;
}

static void announce_drop(const cluster *c, const vnode *entry, member_id id) {
    const member *node = node_of(c, id);
    const char *reason = "its primary cannot reach it, or cannot catch it up";
    if (member_is_down(node))
        reason = node->dead ? "its node is silent" : "its node is unreachable";
    if (!node->exited)
        cluster_announce(c, (cluster_event){EVENT_COPY_DROPPED, id, .position = entry->span.last,
                                            .reason = reason});
}

static void promote(cluster *c, vnode *entry, succession next) {
    member_id former = vnode_primary(entry), heir = next.heir;
    edit_begin(c, entry);
    edit_make_primary(c, entry, heir);
    for (unsigned i = entry->copy_count; i-- > 1;) {
        member_id holder = entry->copies[i].node;
        if (next.stays(c, entry, holder))
            continue;
        if (holder != former)
            announce_drop(c, entry, holder);
        edit_remove_copy(entry, holder);
        entry->floor = next.sequence;
    }
    entry->phase = VNODE_SERVING;
    entry->predecessor = 0;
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
    succession next = succession_among(c, entry, has_reported_in_reach);
    if (!next.safe)
        next = succession_among(c, entry, has_reported);
    if ((!next.safe && !dead_copies_are_lost(c, entry)) || !leases_have_lapsed(c, entry))
        return;
    if (!next.heir) {
        restart_empty(c, entry);
        return;
    }
    if (!next.safe)
        announce_loss(c, entry, "too many copies are lost; the newest writes may be missing");
    promote(c, entry, next);
}

static bool needs_failover(const cluster *c, const vnode *entry) {
    const member *primary = node_of(c, vnode_primary(entry));
    const copy_report *report = report_on(c, entry, primary->id);
    if (entry->phase == VNODE_FENCED || primary->dead || (report && !report->complete))
        return true;
    if (entry->phase != VNODE_HANDOVER)
        return primary->unreachable && succession_among(c, entry, has_reported_in_reach).safe;
    EACH_COPY (copy, entry)
        if (is_dead(c, copy->node))
            return true;
    const copy_report *source = report_on(c, entry, entry->predecessor);
    return source && (source->stalled || !source->complete);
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

/* When a primary and its follower cannot reach each other, the follower is dropped. But not on the
 * word of a primary that others cannot reach either: its follower is about to be needed. */
static bool has_failed(const cluster *c, const vnode *entry, const vnode_copy *copy) {
    const member *primary = node_of(c, vnode_primary(entry)), *holder = node_of(c, copy->node);
    if (copy->state == COPY_LEAVING || holder == primary)
        return false;
    const copy_report *report = report_on(c, entry, primary->id);
    bool out_of_reach = holder->unreachable || (report && report->stalled == holder->id);
    bool primary_is_sound = !primary->unreachable && !profile_of(c, primary)->doubted;
    return holder->dead || (out_of_reach && (primary_is_sound || copy->state == COPY_JOINING));
}

static void drop_failed_followers(cluster *c, vnode *entry) {
    bool any = false;
    EACH_COPY (copy, entry)
        any |= has_failed(c, entry, copy);
    if (!any)
        return;
    edit_begin(c, entry);
    edit_abort_move(c, entry, "a node failed, or could not be reached");
    EACH_COPY (copy, entry) {
        if (!has_failed(c, entry, copy))
            continue;
        announce_drop(c, entry, copy->node);
        copy->state = COPY_LEAVING;
    }
    entry->phase = VNODE_SERVING;
    edit_end(c, entry);
}

/* The modes are no longer mixed once every copy has all that the primary had when it changed. */
static void review_mixed_acks(cluster *c, vnode *entry) {
    vnode_notes *notes = notes_of(c, entry);
    const member *primary = node_of(c, vnode_primary(entry));
    c->due = true;
    if (!vnode_is_idle(c, entry) || profile_of(c, primary)->beat.ring_version < c->first_version) {
        notes->acks_changed = false;
        return;
    }
    if (!notes->acks_changed)
        notes->acks_changed_at = report_on(c, entry, primary->id)->sequence;
    notes->acks_changed = true;
    EACH_COPY (copy, entry)
        if (!has_reported(c, entry, copy->node) ||
            report_on(c, entry, copy->node)->sequence < notes->acks_changed_at)
            return;
    entry->mixed_acks = false;
    c->dirty = true;
}

void plan_failover(cluster *c) {
    EACH_VNODE (entry, c->draft) {
        c->due |= node_of(c, vnode_primary(entry))->unreachable;
        if (entry->mixed_acks)
            review_mixed_acks(c, entry);
        if (needs_failover(c, entry))
            fail_over(c, entry);
        else if (entry->phase != VNODE_HANDOVER)
            drop_failed_followers(c, entry);
    }
}
