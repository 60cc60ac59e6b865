#include "master/planner/membership.h"

#define FORGET_SILENT_AFTER ((millis)60 * 60 * 1000)

struct membership {
    notes on_nodes, on_balancers; /* of presence */
    unsigned active, owed;
    millis heard_anyone_at;
    uint64_t version_clock;
};

static bool is_nodes(const planner *p, const roster *roster) {
    return roster == &p->nodes;
}

static presence *known_of(const planner *p, const roster *roster, const member *member) {
    const struct membership *self = p->membership;
    return member_notes(is_nodes(p, roster) ? &self->on_nodes : &self->on_balancers, roster,
                        member);
}

const presence *presence_in(const planner *p, const roster *roster, const member *member) {
    return known_of(p, roster, member);
}

/* An earlier master may have vouched for any of them a moment ago. */
static void presume_present(planner *p, roster *roster, notes *kept) {
    notes_add(&roster->notes, kept, sizeof(presence));
    uint64_t stored = p->published ? p->published->version : 0;
    EACH_MEMBER (each, roster)
        *known_of(p, roster, each) =
            (presence){.heard_at = p->now, .concerned = p->draft->version, .needed = stored};
}

void membership_open(planner *p) {
    p->membership = xcalloc(1, sizeof *p->membership);
    p->membership->heard_anyone_at = p->now;
    presume_present(p, &p->nodes, &p->membership->on_nodes);
    presume_present(p, &p->balancers, &p->membership->on_balancers);
    membership_recount(p);
    if (!p->starting && p->membership->active < p->policy.nodes)
        p->membership->owed = p->policy.nodes - p->membership->active;
}

void membership_free_heartbeats(planner *p) {
    EACH_MEMBER (node, &p->nodes)
        heartbeat_free(&known_of(p, &p->nodes, node)->beat);
    EACH_MEMBER (balancer, &p->balancers)
        heartbeat_free(&known_of(p, &p->balancers, balancer)->beat);
}

unsigned active_nodes(const planner *p) {
    return p->membership->active;
}

void membership_recount(planner *p) {
    p->membership->active = 0;
    EACH_MEMBER (node, &p->nodes)
        p->membership->active += node_is_active(node);
}

unsigned membership_owed(const planner *p) {
    return p->membership->owed;
}

void membership_set_owed(planner *p, unsigned nodes) {
    p->membership->owed = nodes;
}

uint64_t membership_version_clock(const planner *p) {
    return p->membership->version_clock;
}

void membership_concern(planner *p, const member *node) {
    known_of(p, &p->nodes, node)->concerned = p->draft->version;
}

void membership_note_published(planner *p) {
    EACH_MEMBER (node, &p->nodes) {
        presence *known = known_of(p, &p->nodes, node);
        known->needed = MIN(known->concerned, p->published->version);
    }
    EACH_MEMBER (balancer, &p->balancers)
        known_of(p, &p->balancers, balancer)->needed = p->published->version;
}

void membership_note_pushed(planner *p, const roster *roster, const member *member,
                            uint64_t version) {
    presence *known = known_of(p, roster, member);
    known->version = MAX(known->version, version);
}

void membership_retire(planner *p, const member *node) {
    known_of(p, &p->nodes, node)->retire = true;
}

static int compare_position(const void *position, const void *report) {
    uint32_t a = *(const uint32_t *)position;
    uint32_t b = ((const copy_report *)report)->position;
    return (a > b) - (a < b);
}

const copy_report *report_on(const planner *p, const vnode *entry, member_id node) {
    const member *reporter = node_of(p, node);
    const heartbeat *beat = reporter ? &node_presence(p, reporter)->beat : NULL;
    if (!beat || beat->copy_count == 0)
        return NULL;
    const copy_report *report = bsearch(&entry->span.last, beat->copies, beat->copy_count,
                                        sizeof(copy_report), compare_position);
    return report && report->version == entry->version ? report : NULL;
}

static void note_change(planner *p, const roster *roster, const member *member) {
    known_of(p, roster, member)->concerned = p->draft->version;
    /* A node gives read leases only to the balancers that its ring calls alive. */
    if (!is_nodes(p, roster))
        EACH_MEMBER (node, &p->nodes)
            membership_concern(p, node);
    p->dirty = p->due = true;
}

void member_set_state(planner *p, member *node, member_state state) {
    p->membership->active -= node_is_active(node);
    node->state = state;
    node->unreachable &= state != MEMBER_DRAINED; /* nobody tries it any more */
    p->membership->active += node_is_active(node);
    known_of(p, &p->nodes, node)->shrinking = false;
    note_change(p, &p->nodes, node);
}

void membership_drain_spare(planner *p, member *node) {
    member_set_state(p, node, MEMBER_DRAINING);
    known_of(p, &p->nodes, node)->shrinking = true;
}

static void announce(const planner *p, cluster_event_type type, const member *node,
                     const char *reason) {
    planner_announce(p, (cluster_event){.type = type, .node = node->id, .reason = reason});
}

/* Call it while the node still counts as it did. */
static void count_departure(planner *p, const member *node) {
    if (!node_is_active(node))
        return;
    p->membership->active--;
    bool missed =
        node->identity.ticket || p->membership->active < MAX(p->policy.copies, p->policy.nodes);
    p->membership->owed += missed && p->draft->vnode_count > 0;
}

static void mark_dead(planner *p, roster *roster, member *member, const char *reason) {
    if (is_nodes(p, roster)) {
        /* A drained node may have said goodbye to a master that had no time to store it. */
        bool expected =
            member->state == MEMBER_DRAINED || (member->state == MEMBER_STANDBY && member->exited);
        announce(p, expected ? EVENT_NODE_LEFT : EVENT_NODE_FAILED, member, reason);
        count_departure(p, member);
    }
    member->dead = true;
    member->unreachable = false;
    note_change(p, roster, member);
}

void member_mark_exited(planner *p, roster *roster, member *member, const char *reason) {
    if (member->exited)
        return;
    member->exited = true;
    known_of(p, roster, member)->heard_at = p->now;
    if (member->dead)
        note_change(p, roster, member);
    else
        mark_dead(p, roster, member, reason);
}

static void count_arrival(planner *p, const member *node) {
    if (node->state != MEMBER_ACTIVE)
        return;
    p->membership->active++;
    if (p->membership->owed > 0)
        p->membership->owed--;
    else if (p->draft->nodes_asked_for > 0)
        p->draft->nodes_asked_for--;
}

void member_set_unreachable(planner *p, member *node, bool unreachable) {
    if (unreachable) {
        count_departure(p, node);
        announce(p, EVENT_NODE_UNREACHABLE, node,
                 "it sends heartbeats, but others cannot connect to it; check its --advertise, "
                 "and the network");
    } else {
        count_arrival(p, node);
        announce(p, EVENT_NODE_RETURNED, node, "it can be reached again");
    }
    node->unreachable = unreachable;
    note_change(p, &p->nodes, node);
}

static member *admit(planner *p, roster *roster, const heartbeat *beat) {
    /* Only one process can listen at an address, so whoever had this one has exited. */
    EACH_MEMBER (earlier, roster)
        if (strcmp(earlier->identity.url, beat->identity.url) == 0)
            member_mark_exited(p, roster, earlier, "a new process has its address");
    member *joined =
        member_add(roster->table, &beat->identity, beat->standby ? MEMBER_STANDBY : MEMBER_ACTIVE);
    notes_insert(&roster->notes, roster->notes.count);
    known_of(p, roster, joined)->needed = p->published ? p->published->version : 0;
    note_change(p, roster, joined);
    if (is_nodes(p, roster)) {
        count_arrival(p, joined);
        announce(p, EVENT_NODE_JOINED, joined, NULL);
    }
    return joined;
}

member *membership_identify(planner *p, roster *roster, const heartbeat *beat) {
    if (beat->cluster && beat->cluster != p->draft->cluster)
        return NULL;
    member *sender = member_find_token(roster->table, beat->identity.token);
    if (!sender && !beat->gone)
        sender = admit(p, roster, beat);
    return sender && !sender->exited ? sender : NULL;
}

static void revive(planner *p, roster *roster, member *member) {
    member->dead = false;
    note_change(p, roster, member);
    if (is_nodes(p, roster)) {
        count_arrival(p, member);
        announce(p, EVENT_NODE_RETURNED, member, NULL);
    }
}

void membership_hear(planner *p, roster *roster, member *sender, heartbeat *beat) {
    presence *known = known_of(p, roster, sender);
    known->heard_at = p->membership->heard_anyone_at = p->now;
    known->version = MAX(known->version, beat->ring_version);
    p->membership->version_clock = MAX(p->membership->version_clock, beat->version_clock);
    /* A master of the first release stores its members without this. */
    sender->identity.protocol = beat->identity.protocol;
    if (beat->gone) {
        member_mark_exited(p, roster, sender, "it was stopped");
        return;
    }
    if (sender->dead)
        revive(p, roster, sender);
    if (is_nodes(p, roster) && beat->leaving && sender->state < MEMBER_DRAINING)
        member_set_state(p, sender, MEMBER_DRAINING);
    if (beat->ring_version < known->beat.ring_version)
        return; /* overtaken on its way */
    heartbeat older = known->beat;
    known->beat = *beat;
    known->heard = true;
    *beat = older;
}

/* A balancer with an older ring could still send it a write, whose outcome would be unknown. */
static bool balancers_have(const planner *p, uint64_t version) {
    EACH_MEMBER (balancer, &p->balancers)
        if (!balancer->dead && known_of(p, &p->balancers, balancer)->version < version)
            return false;
    return true;
}

static bool is_to_exit(const planner *p, const member *node) {
    return node->state == MEMBER_DRAINED &&
           (node->identity.ticket || node_presence(p, node)->beat.leaving);
}

void membership_answer(const planner *p, const roster *roster, const member *sender,
                       heartbeat_answer *answer) {
    const presence *known = known_of(p, roster, sender);
    answer->retire = known->retire || sender->removed;
    if (!is_nodes(p, roster)) {
        answer->ring_version = known->needed;
        return;
    }
    answer->retire |= is_to_exit(p, sender) && known->needed == known->concerned &&
                      balancers_have(p, known->needed);
    /* A node that was given up for dead may have been replaced in a ring that is not yet out. It
     * gets no lease until it has a ring that calls it alive. */
    const member *listed = p->published ? member_find(&p->published->nodes, sender->id) : NULL;
    if (!listed || !listed->dead)
        answer->ring_version = known->needed;
}

void membership_note_exit(planner *p, uint64_t ticket) {
    roster *rosters[] = {&p->nodes, &p->balancers};
    for (size_t i = 0; ticket && i < COUNT_OF(rosters); i++)
        EACH_MEMBER (member, rosters[i])
            if (member->identity.ticket == ticket)
                member_mark_exited(p, rosters[i], member, "its process exited");
}

/* When this master was paused, or hears nobody at all, the silence is its own. */
static bool is_deaf(const planner *p) {
    millis too_long = p->policy.settings.failure_timeout / 2;
    bool many = p->nodes.table->count + p->balancers.table->count > 2;
    return p->now - p->planned_at > too_long ||
           (many && p->now - p->membership->heard_anyone_at > too_long);
}

static bool holds_a_copy(const planner *p, const member *node) {
    EACH_VNODE (entry, p->draft)
        if (vnode_copy_on(entry, node->id))
            return true;
    return false;
}

/* An exited member stays a while, so that a heartbeat that was on its way does not admit it anew.
 */
static bool can_forget(const planner *p, const roster *roster, const member *member) {
    millis silence = p->now - known_of(p, roster, member)->heard_at;
    millis patience = member->exited ? p->lease : MAX(FORGET_SILENT_AFTER, p->policy.lost_after);
    return member->dead && silence > patience && !(is_nodes(p, roster) && holds_a_copy(p, member));
}

static void forget(planner *p, roster *roster, size_t index) {
    const member *gone = &roster->table->members[index];
    heartbeat_free(&known_of(p, roster, gone)->beat);
    member_remove(roster->table, gone->id);
    notes_remove(&roster->notes, index);
}

static void review(planner *p, roster *roster, bool deaf) {
    for (size_t i = roster->table->count; i-- > 0;) {
        member *each = &roster->table->members[i];
        presence *known = known_of(p, roster, each);
        if (deaf && !each->exited)
            known->heard_at = p->now;
        if (!each->dead && p->now - known->heard_at > silence_limit(&p->policy.settings))
            mark_dead(p, roster, each, "it fell silent");
        else if (can_forget(p, roster, each))
            forget(p, roster, i); /* not worth a version of its own */
    }
}

void membership_review(planner *p) {
    bool deaf = is_deaf(p);
    p->planned_at = p->now;
    review(p, &p->nodes, deaf);
    review(p, &p->balancers, deaf);
    EACH_MEMBER (node, &p->nodes)
        p->due |= !node->dead && is_to_exit(p, node);
}
