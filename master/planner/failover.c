#include "master/planner/failover.h"

#include "master/planner/changes.h"
#include "master/planner/growth.h"
#include "master/planner/reachability.h"

typedef struct {
    millis fenced_at;
    /* With `mixed_acks`: the primary's sequence number, once it had the present --write-ack. */
    bool acks_changed;
    uint64_t acks_changed_at;
} failover_notes;

struct failover {
    notes on_entries;
};

static failover_notes *notes_of(const planner *p, const vnode *entry) {
    return entry_notes(&p->failover->on_entries, p, entry);
}

void failover_open(planner *p) {
    p->failover = xcalloc(1, sizeof *p->failover);
    notes_add(&p->entries, &p->failover->on_entries, sizeof(failover_notes));
    EACH_VNODE (entry, p->draft)
        notes_of(p, entry)->fenced_at = p->now;
}

static bool is_dead(const planner *p, member_id node) {
    return node_of(p, node)->dead;
}

/* In a handover, either of the two may have been answering requests. */
static bool may_have_served(const vnode *entry, member_id node) {
    return node == vnode_primary(entry) || node == entry->predecessor;
}

/* While writes of two modes are mixed, the entry is judged by the rules that cover them all. */
static write_ack mode_of(const planner *p, const vnode *entry) {
    return entry->mixed_acks ? WRITE_ACK_MAJORITY : p->draft->settings.write_ack;
}

/* Whether the nodes for which `present` holds have every acknowledged write between them. */
typedef bool copy_test(const planner *p, const vnode *entry, member_id node);

static bool is_alive(const planner *p, const vnode *entry, member_id node) {
    return !is_dead(p, node) && vnode_copy_on(entry, node)->state != COPY_JOINING;
}

static bool has_reported(const planner *p, const vnode *entry, member_id node) {
    const copy_report *report = report_on(p, entry, node);
    return is_alive(p, entry, node) && report && report->complete;
}

static bool has_reported_in_reach(const planner *p, const vnode *entry, member_id node) {
    return has_reported(p, entry, node) && !node_of(p, node)->unreachable;
}

typedef struct {
    unsigned count;
    bool has_server; /* everyone who may have served is among them */
    bool has_quorum; /* they meet every set that could have acknowledged a write */
} attendance;

static attendance attendance_of(const planner *p, const vnode *entry, copy_test *present) {
    attendance found = {.has_server = true};
    EACH_COPY (copy, entry) {
        if (present(p, entry, copy->node))
            found.count++;
        else if (may_have_served(entry, copy->node))
            found.has_server = false;
    }
    write_ack mode = mode_of(p, entry);
    unsigned voters = entry->copy_count - vnode_count_copies(entry, COPY_JOINING);
    unsigned needed = mode == WRITE_ACK_PRIMARY ? 1 : voters - write_quorum(mode, voters) + 1;
    found.has_quorum = found.count >= needed;
    return found;
}

/* A master that is itself cut off must wipe nothing, so it asks the balancers. */
static bool balancers_agree_it_is_gone(const planner *p, const member *node) {
    unsigned listed = 0;
    unsigned heard = 0;
    EACH_MEMBER (balancer, &p->balancers) {
        const presence *known = presence_in(p, &p->balancers, balancer);
        listed += !balancer->exited;
        if (balancer->dead || !known->heard)
            continue;
        heard++;
        if (member_list_has(&known->beat.reachable, node->id))
            return false;
    }
    return heard > listed / 2;
}

static bool dead_copies_are_lost(const planner *p, const vnode *entry) {
    /* Balancers need a while to probe a node, once they have been told that it is dead. */
    millis patience = MAX(p->policy.lost_after, 2 * p->lease);
    EACH_COPY (copy, entry) {
        const member *node = node_of(p, copy->node);
        if (!node->dead || node->exited || copy->state == COPY_JOINING)
            continue;
        if (!p->policy.lost_after || p->now - node_presence(p, node)->heard_at < patience ||
            !balancers_agree_it_is_gone(p, node))
            return false;
    }
    return true;
}

/* A lease comes from the master, or from every follower: so it is over once the master and any one
 * follower have not vouched for that long. */
static bool leases_have_lapsed(const planner *p, const vnode *entry) {
    if (mode_of(p, entry) == WRITE_ACK_PRIMARY)
        return true;
    bool anyone_missing = false;
    bool follower_lapsed = false;
    EACH_COPY (copy, entry) {
        const member *node = node_of(p, copy->node);
        millis silence = p->now - node_presence(p, node)->heard_at;
        const copy_report *report = report_on(p, entry, copy->node);
        if (report) {
            follower_lapsed |= silence + report->vouched_ago > p->lease;
        } else if (may_have_served(entry, copy->node) && (!node->exited || node->removed)) {
            if (silence <= p->lease)
                return false;
            anyone_missing = true;
        }
    }
    return !anyone_missing || follower_lapsed;
}

static void announce_loss(const planner *p, const vnode *entry, const char *reason) {
    cluster_event event = {EVENT_DATA_LOST, .position = entry->span.last, .reason = reason};
    planner_announce(p, event);
}

static member *emptiest_node(const planner *p) {
    member *best = NULL;
    EACH_MEMBER (node, &p->nodes)
        if (node_is_active(node) &&
            (!best || usage_of(p, node)->weight < usage_of(p, best)->weight))
            best = node;
    return best;
}

static void restart_empty(planner *p, vnode *entry) {
    const member *heir = emptiest_node(p);
    if (!heir && growth_wanted(p) == 0)
        heir = growth_request(p);
    if (!heir)
        return;
    edit_begin(p, entry);
    edit_abort_move(p, entry, "every complete copy is lost");
    announce_loss(p, entry, "every copy is lost; it restarts empty");
    *entry = (vnode){
        .span = entry->span,
        .epoch = p->draft->version,
        .copy_count = 1,
        .copies = {{.node = heir->id, .since = p->draft->version}},
    };
    notes_clear(&p->entries, (size_t)(entry - p->draft->vnodes));
    edit_end(p, entry);
}

static void fence(planner *p, vnode *entry) {
    edit_begin(p, entry);
    edit_abort_move(p, entry, "a node failed");
    EACH_COPY (copy, entry)
        copy->state = COPY_COMPLETE;
    entry->phase = VNODE_FENCED;
    notes_of(p, entry)->fenced_at = p->now;
    edit_end(p, entry);
}

/* Among equals, one that may have served has replies waiting, which it alone can still send. */
static double claim_of(const planner *p, const vnode *entry, member_id id) {
    const member *node = node_of(p, id);
    if (may_have_served(entry, id))
        return id == entry->predecessor ? 3 : 2;
    return node_is_active(node) ? 1 / (1 + usage_of(p, node)->primary_weight) : 0;
}

typedef struct {
    copy_test *stays;
    member_id heir; /* the furthest of those that stay; 0 if none does */
    uint64_t sequence;
    bool safe; /* the heir has every acknowledged write */
} succession;

static succession succession_among(const planner *p, const vnode *entry, copy_test *stays) {
    succession found = {.stays = stays};
    EACH_COPY (copy, entry) {
        if (!stays(p, entry, copy->node))
            continue;
        uint64_t reached = report_on(p, entry, copy->node)->sequence;
        if (!found.heir || reached > found.sequence ||
            (reached == found.sequence &&
             claim_of(p, entry, copy->node) > claim_of(p, entry, found.heir))) {
            found.heir = copy->node;
            found.sequence = reached;
        }
    }
    attendance staying = attendance_of(p, entry, stays);
    /* A quorum of the present copies vouches only for writes since a failover last shrank them. */
    bool has_floor = found.sequence >= entry->floor || mode_of(p, entry) != WRITE_ACK_MAJORITY;
    found.safe = staying.has_server || (staying.has_quorum && has_floor);
    return found;
}

static void announce_drop(const planner *p, const vnode *entry, member_id id) {
    const member *node = node_of(p, id);
    const char *reason = "its primary cannot reach it, or cannot catch it up";
    if (member_is_down(node))
        reason = node->dead ? "its node is silent" : "its node is unreachable";
    if (!node->exited)
        planner_announce(p, (cluster_event){EVENT_COPY_DROPPED, id, .position = entry->span.last,
                                            .reason = reason});
}

static void promote(planner *p, vnode *entry, succession next) {
    member_id former = vnode_primary(entry), heir = next.heir;
    edit_begin(p, entry);
    edit_make_primary(p, entry, heir);
    for (unsigned i = entry->copy_count; i-- > 1;) {
        member_id holder = entry->copies[i].node;
        if (next.stays(p, entry, holder))
            continue;
        if (holder != former)
            announce_drop(p, entry, holder);
        edit_remove_copy(entry, holder);
        entry->floor = next.sequence;
    }
    entry->phase = VNODE_SERVING;
    entry->predecessor = 0;
    edit_end(p, entry);
    if (heir != former)
        planner_announce(p, (cluster_event){EVENT_FAILOVER, .position = entry->span.last,
                                            .from = former, .to = heir,
                                            .duration = p->now - notes_of(p, entry)->fenced_at});
}

static void lift_fence(planner *p, vnode *entry) {
    EACH_COPY (copy, entry)
        if (!is_dead(p, copy->node) && !report_on(p, entry, copy->node))
            return;
    succession next = succession_among(p, entry, has_reported_in_reach);
    if (!next.safe)
        next = succession_among(p, entry, has_reported);
    if ((!next.safe && !dead_copies_are_lost(p, entry)) || !leases_have_lapsed(p, entry))
        return;
    if (!next.heir) {
        restart_empty(p, entry);
        return;
    }
    if (!next.safe)
        announce_loss(p, entry, "too many copies are lost; the newest writes may be missing");
    promote(p, entry, next);
}

static bool needs_failover(const planner *p, const vnode *entry) {
    const member *primary = node_of(p, vnode_primary(entry));
    const copy_report *report = report_on(p, entry, primary->id);
    if (entry->phase == VNODE_FENCED || primary->dead || (report && !report->complete))
        return true;
    if (entry->phase != VNODE_HANDOVER)
        return primary->unreachable && succession_among(p, entry, has_reported_in_reach).safe;
    EACH_COPY (copy, entry)
        if (is_dead(p, copy->node))
            return true;
    const copy_report *source = report_on(p, entry, entry->predecessor);
    return source && (source->stalled || !source->complete);
}

static void fail_over(planner *p, vnode *entry) {
    p->due = true;
    attendance alive = attendance_of(p, entry, is_alive);
    if (alive.count == 0) {
        if (dead_copies_are_lost(p, entry))
            restart_empty(p, entry);
    } else if (entry->phase == VNODE_FENCED) {
        lift_fence(p, entry);
    } else if (alive.has_server || alive.has_quorum || dead_copies_are_lost(p, entry)) {
        /* Only then, as a fence stops a primary that balancers may still be reaching. */
        fence(p, entry);
    }
}

/* When a primary and its follower cannot reach each other, the follower is dropped. But not on the
 * word of a primary that others cannot reach either: its follower is about to be needed. */
static bool has_failed(const planner *p, const vnode *entry, const vnode_copy *copy) {
    const member *primary = node_of(p, vnode_primary(entry)), *holder = node_of(p, copy->node);
    if (copy->state == COPY_LEAVING || holder == primary)
        return false;
    const copy_report *report = report_on(p, entry, primary->id);
    bool out_of_reach = holder->unreachable || (report && report->stalled == holder->id);
    bool primary_is_sound = !primary->unreachable && !reachability_doubts(p, primary);
    return holder->dead || (out_of_reach && (primary_is_sound || copy->state == COPY_JOINING));
}

static void drop_failed_followers(planner *p, vnode *entry) {
    bool any = false;
    EACH_COPY (copy, entry)
        any |= has_failed(p, entry, copy);
    if (!any)
        return;
    edit_begin(p, entry);
    edit_abort_move(p, entry, "a node failed, or could not be reached");
    EACH_COPY (copy, entry) {
        if (!has_failed(p, entry, copy))
            continue;
        announce_drop(p, entry, copy->node);
        copy->state = COPY_LEAVING;
    }
    entry->phase = VNODE_SERVING;
    edit_end(p, entry);
}

/* The modes are no longer mixed once every copy has all that the primary had when it changed. */
static void review_mixed_acks(planner *p, vnode *entry) {
    failover_notes *notes = notes_of(p, entry);
    const member *primary = node_of(p, vnode_primary(entry));
    p->due = true;
    if (!vnode_is_idle(p, entry) ||
        node_presence(p, primary)->beat.ring_version < p->first_version) {
        notes->acks_changed = false;
        return;
    }
    if (!notes->acks_changed)
        notes->acks_changed_at = report_on(p, entry, primary->id)->sequence;
    notes->acks_changed = true;
    EACH_COPY (copy, entry)
        if (!has_reported(p, entry, copy->node) ||
            report_on(p, entry, copy->node)->sequence < notes->acks_changed_at)
            return;
    entry->mixed_acks = false;
    p->dirty = true;
}

void plan_failover(planner *p) {
    EACH_VNODE (entry, p->draft) {
        p->due |= node_of(p, vnode_primary(entry))->unreachable;
        if (entry->mixed_acks)
            review_mixed_acks(p, entry);
        if (needs_failover(p, entry))
            fail_over(p, entry);
        else if (entry->phase != VNODE_HANDOVER)
            drop_failed_followers(p, entry);
    }
}
