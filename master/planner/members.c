/* Who is in the cluster: joining, falling silent, returning, exiting and being forgotten. */
#include "master/planner/state.h"

#include "common/base/alloc.h"

#define FORGET_SILENT_AFTER ((millis)60 * 60 * 1000)

static bool is_nodes(const cluster *c, const roster *roster) {
    return roster == &c->nodes;
}

static void note_change(cluster *c, const roster *roster, const member *member) {
    profile_in(roster, member)->concerned = c->draft->version;
    c->dirty = c->due = true;
}

void member_set_state(cluster *c, member *node, member_state state) {
    c->active -= node_is_active(node);
    node->state = state;
    node->unreachable &= state != MEMBER_DRAINED; /* nobody tries it any more */
    c->active += node_is_active(node);
    profile_of(c, node)->shrinking = false;
    note_change(c, &c->nodes, node);
}

static void announce(const cluster *c, cluster_event_type type, const member *node,
                     const char *reason) {
    cluster_announce(c, (cluster_event){.type = type, .node = node->id, .reason = reason});
}

/* Call it while the node still counts as it did. */
static void count_departure(cluster *c, const member *node) {
    if (!node_is_active(node))
        return;
    c->active--;
    bool missed = node->identity.ticket || c->active < MAX(c->policy.copies, c->policy.nodes);
    c->owed += missed && c->draft->vnode_count > 0;
}

static void mark_dead(cluster *c, roster *roster, member *member, const char *reason) {
    if (is_nodes(c, roster)) {
        /* A drained node may have said goodbye to a master that had no time to store it. */
        bool expected =
            member->state == MEMBER_DRAINED || (member->state == MEMBER_STANDBY && member->exited);
        announce(c, expected ? EVENT_NODE_LEFT : EVENT_NODE_FAILED, member, reason);
        count_departure(c, member);
    }
    member->dead = true;
    member->unreachable = false;
    note_change(c, roster, member);
}

void member_mark_exited(cluster *c, roster *roster, member *member, const char *reason) {
    if (member->exited)
        return;
    member->exited = true;
    profile_in(roster, member)->heard_at = c->now;
    if (member->dead)
        note_change(c, roster, member);
    else
        mark_dead(c, roster, member, reason);
}

static void count_arrival(cluster *c, const member *node) {
    if (node->state != MEMBER_ACTIVE)
        return;
    c->active++;
    if (c->owed > 0)
        c->owed--;
    else if (c->draft->nodes_asked_for > 0)
        c->draft->nodes_asked_for--;
}

void member_set_unreachable(cluster *c, member *node, bool unreachable) {
    if (unreachable) {
        count_departure(c, node);
        announce(c, EVENT_NODE_UNREACHABLE, node,
                 "it sends heartbeats, but others cannot connect to it; check its --advertise, "
                 "and the network");
    } else {
        count_arrival(c, node);
        announce(c, EVENT_NODE_RETURNED, node, "it can be reached again");
    }
    node->unreachable = unreachable;
    note_change(c, &c->nodes, node);
}

bool cluster_accepts(const cluster *cluster, const member_identity *process, failure *why) {
    unsigned needed = cluster->draft->protocol;
    return process->protocol >= needed ||
           fail(why,
                "the process at %s speaks protocol %u, and this cluster has moved to protocol %u; "
                "upgrade that process",
                process->url, process->protocol, needed);
}

static member *admit(cluster *c, roster *roster, const heartbeat *beat) {
    /* Only one process can listen at an address, so whoever had this one has exited. */
    EACH_MEMBER (earlier, roster)
        if (strcmp(earlier->identity.url, beat->identity.url) == 0)
            member_mark_exited(c, roster, earlier, "a new process has its address");
    member *joined =
        member_add(roster->table, &beat->identity, beat->standby ? MEMBER_STANDBY : MEMBER_ACTIVE);
    roster->profiles = xrealloc(roster->profiles, roster->table->count * sizeof(profile));
    *profile_in(roster, joined) =
        (profile){.needed = c->published ? c->published->version : 0, .agreed_at = c->now};
    note_change(c, roster, joined);
    if (is_nodes(c, roster)) {
        count_arrival(c, joined);
        announce(c, EVENT_NODE_JOINED, joined, NULL);
    }
    return joined;
}

static void revive(cluster *c, roster *roster, member *member) {
    member->dead = false;
    note_change(c, roster, member);
    if (is_nodes(c, roster)) {
        count_arrival(c, member);
        announce(c, EVENT_NODE_RETURNED, member, NULL);
    }
}

static void take_heartbeat(cluster *c, roster *roster, member *sender, heartbeat *beat) {
    profile *known = profile_in(roster, sender);
    known->heard_at = c->heard_anyone_at = c->now;
    known->version = MAX(known->version, beat->ring_version);
    c->version_clock = MAX(c->version_clock, beat->version_clock);
    /* A master of the first release stores its members without this. */
    sender->identity.protocol = beat->identity.protocol;
    timekeeping_hear(c, known, beat);
    if (beat->gone) {
        member_mark_exited(c, roster, sender, "it was stopped");
        return;
    }
    if (sender->dead)
        revive(c, roster, sender);
    if (is_nodes(c, roster) && beat->leaving && sender->state < MEMBER_DRAINING)
        member_set_state(c, sender, MEMBER_DRAINING);
    if (beat->ring_version < known->beat.ring_version)
        return; /* overtaken on its way */
    heartbeat older = known->beat;
    known->beat = *beat;
    known->heard = true;
    *beat = older;
}

/* A balancer with an older ring could still send it a write, whose outcome would be unknown. */
static bool balancers_have(const cluster *c, uint64_t version) {
    EACH_MEMBER (balancer, &c->balancers)
        if (!balancer->dead && profile_in(&c->balancers, balancer)->version < version)
            return false;
    return true;
}

static bool is_to_exit(const cluster *c, const member *node) {
    return node->state == MEMBER_DRAINED &&
           (node->identity.ticket || profile_of(c, node)->beat.leaving);
}

static void complete_answer(const cluster *c, const roster *roster, const member *sender,
                            heartbeat_answer *answer) {
    const profile *known = profile_in(roster, sender);
    answer->retire = known->retire || sender->removed;
    if (!is_nodes(c, roster)) {
        answer->ring_version = known->needed;
        return;
    }
    answer->relief = relief_is_likely(c, sender);
    answer->retire |= is_to_exit(c, sender) && known->needed == known->concerned &&
                      balancers_have(c, known->needed);
    /* A node that was given up for dead may have been replaced in a ring that is not yet out. It
     * gets no lease until it has a ring that calls it alive. */
    const member *listed = c->published ? member_find(&c->published->nodes, sender->id) : NULL;
    if (!listed || !listed->dead)
        answer->ring_version = known->needed;
}

heartbeat_answer cluster_hear(cluster *cluster, heartbeat *beat, millis now) {
    cluster->now = now;
    heartbeat_answer answer = {
        .cluster = cluster->draft->cluster,
        .ring_version = cluster->draft->version,
    };
    roster *roster = beat->is_balancer ? &cluster->balancers : &cluster->nodes;
    member *sender = member_find_token(roster->table, beat->identity.token);
    bool foreign = beat->cluster && beat->cluster != answer.cluster;
    bool has_time = beat->cluster_time != 0 && !foreign;
    if (!sender && !foreign && !beat->gone)
        sender = admit(cluster, roster, beat);
    if (sender && !foreign && !sender->exited) {
        bool was_dead = sender->dead;
        take_heartbeat(cluster, roster, sender, beat);
        if (!was_dead)
            complete_answer(cluster, roster, sender, &answer);
    }
    answer.version_clock = cluster->version_clock;
    answer.cluster_time = timekeeping_answer(cluster, has_time);
    heartbeat_free(beat);
    return answer;
}

void cluster_process_exited(cluster *cluster, uint64_t ticket, millis now) {
    cluster->now = now;
    roster *rosters[] = {&cluster->nodes, &cluster->balancers};
    for (size_t i = 0; ticket && i < COUNT_OF(rosters); i++)
        EACH_MEMBER (member, rosters[i])
            if (member->identity.ticket == ticket)
                member_mark_exited(cluster, rosters[i], member, "its process exited");
}

/* When this master was paused, or hears nobody at all, the silence is its own. */
static bool is_deaf(const cluster *c) {
    millis too_long = c->policy.settings.failure_timeout / 2;
    bool many = c->nodes.table->count + c->balancers.table->count > 2;
    return c->now - c->planned_at > too_long || (many && c->now - c->heard_anyone_at > too_long);
}

static bool holds_a_copy(const cluster *c, const member *node) {
    EACH_VNODE (entry, c->draft)
        if (vnode_copy_on(entry, node->id))
            return true;
    return false;
}

/* An exited member stays a while, so that a heartbeat that was on its way does not admit it anew.
 */
static bool can_forget(const cluster *c, const roster *roster, const member *member) {
    millis silence = c->now - profile_in(roster, member)->heard_at;
    millis patience = member->exited ? c->lease : MAX(FORGET_SILENT_AFTER, c->policy.lost_after);
    return member->dead && silence > patience && !(is_nodes(c, roster) && holds_a_copy(c, member));
}

static void forget(roster *roster, size_t index) {
    profile *gone = &roster->profiles[index];
    heartbeat_free(&gone->beat);
    member_remove(roster->table, roster->table->members[index].id);
    memmove(gone, gone + 1, (roster->table->count - index) * sizeof(profile));
}

static void review(cluster *c, roster *roster, bool deaf) {
    for (size_t i = roster->table->count; i-- > 0;) {
        member *each = &roster->table->members[i];
        profile *known = &roster->profiles[i];
        if (deaf && !each->exited)
            known->heard_at = c->now;
        if (!each->dead && c->now - known->heard_at > silence_limit(&c->policy.settings))
            mark_dead(c, roster, each, "it fell silent");
        else if (can_forget(c, roster, each))
            forget(roster, i); /* not worth a version of its own */
    }
}

void members_review(cluster *c) {
    bool deaf = is_deaf(c);
    c->planned_at = c->now;
    review(c, &c->nodes, deaf);
    review(c, &c->balancers, deaf);
    EACH_MEMBER (node, &c->nodes)
        c->due |= !node->dead && is_to_exit(c, node);
}
