#include "master/planner/planner.h"

#include "master/planner/changes.h"
#include "master/planner/failover.h"
#include "master/planner/growth.h"
#include "master/planner/hotspots.h"
#include "master/planner/overload.h"
#include "master/planner/placement.h"
#include "master/planner/reachability.h"
#include "master/planner/rebalance.h"
#include "master/planner/repair_and_drain.h"
#include "master/planner/shrinking.h"
#include "master/planner/timekeeping.h"
#include "master/planner/traffic.h"

#define NODES_PER_RESTING_MILLISECOND 20

planner *planner_new(const cluster_policy *policy, ring *stored, uint64_t identity, millis now,
                     event_listener *listener, void *context) {
    ring *draft = stored ? ring_clone(stored) : ring_new(identity, policy->settings);
    planner *p = xmalloc(sizeof *p);
    *p = (planner){
        .policy = *policy,
        .listener = listener,
        .context = context,
        .now = now,
        .planned_at = now,
        .lease = MAX(policy->settings.failure_timeout, draft->settings.failure_timeout),
        .draft = draft,
        .published = stored ? ring_retain(stored) : NULL,
        .dirty = true,
        .due = true,
        .starting = draft->vnode_count == 0,
        .nodes = {&draft->nodes, {.count = draft->nodes.count}},
        .balancers = {&draft->balancers, {.count = draft->balancers.count}},
        .entries = {.count = draft->vnode_count},
    };
    p->policy.settings.hash_seed = draft->settings.hash_seed;
    p->policy.settings.whole_databases = draft->settings.whole_databases;
    /* An older process would ignore these. */
    if (!stored && (policy->settings.whole_databases || policy->settings.evict != EVICT_ALL))
        draft->protocol = PROTOCOL_COLLECTIONS;
    EACH_VNODE (entry, draft)
        entry->mixed_acks |= draft->settings.write_ack != policy->settings.write_ack;
    draft->settings = p->policy.settings;
    p->first_version = ++draft->version;
    membership_open(p);
    reachability_open(p);
    timekeeping_open(p);
    usage_open(p);
    traffic_open(p);
    placement_open(p);
    changes_open(p);
    growth_open(p);
    failover_open(p);
    repairs_open(p);
    rebalance_open(p);
    overload_open(p);
    hotspots_open(p);
    shrinking_open(p);
    return p;
}

void planner_free(planner *p) {
    if (!p)
        return;
    membership_free_heartbeats(p);
    notes_free(&p->nodes.notes);
    notes_free(&p->balancers.notes);
    notes_free(&p->entries);
    void *parts[] = {p->membership, p->reachability, p->timekeeping, p->usage,     p->placement,
                     p->changes,    p->growth,       p->failover,    p->rebalance, p->overload,
                     p->shrinking,  p->repairs,      p->traffic,     p->hotspots};
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        free(parts[i]);
    ring_release(p->draft);
    ring_release(p->published);
    free(p);
}

/* What the master learns */

void planner_set_clocks(planner *p, millis steady, millis wall) {
    timekeeping_set_clocks(p, steady, wall);
}

bool planner_accepts(const planner *p, const member_identity *process, failure *why) {
    unsigned needed = p->draft->protocol;
    return process->protocol >= needed ||
           fail(why,
                "the process at %s speaks protocol %u, and this cluster has moved to protocol %u; "
                "upgrade that process",
                process->url, process->protocol, needed);
}

heartbeat_answer planner_hear(planner *p, heartbeat *beat, millis now) {
    p->now = now;
    heartbeat_answer answer = {.cluster = p->draft->cluster, .ring_version = p->draft->version};
    roster *roster = beat->is_balancer ? &p->balancers : &p->nodes;
    member *sender = membership_identify(p, roster, beat);
    bool has_time = sender && beat->cluster_time;
    if (sender) {
        bool was_dead = sender->dead;
        timekeeping_hear(p, roster, sender, beat);
        membership_hear(p, roster, sender, beat);
        if (!was_dead)
            membership_answer(p, roster, sender, &answer);
        answer.relief = !was_dead && roster == &p->nodes && overload_expects_relief(p, sender);
    }
    answer.version_clock = membership_version_clock(p);
    answer.cluster_time = timekeeping_answer(p, has_time);
    heartbeat_free(beat);
    return answer;
}

void planner_process_exited(planner *p, uint64_t ticket, millis now) {
    p->now = now;
    membership_note_exit(p, ticket);
}

void planner_pushed(planner *p, bool is_balancer, member_id id, uint64_t version) {
    const roster *roster = is_balancer ? &p->balancers : &p->nodes;
    const member *taker = member_find(roster->table, id);
    if (taker)
        membership_note_pushed(p, roster, taker, version);
}

void planner_set_gate(planner *p, ring_gate gate) {
    if (p->draft->gate == gate)
        return;
    p->draft->gate = gate;
    p->gate_version = p->draft->version;
    p->draft->protocol = MAX(p->draft->protocol, PROTOCOL_DUMPS);
    EACH_VNODE (entry, p->draft) {
        edit_begin(p, entry);
        edit_end(p, entry);
    }
    p->dirty = true;
}

bool planner_gate_is_published(const planner *p) {
    return p->published && p->published->version >= p->gate_version;
}

/* What it decides */

/* Evenly spaced, with only their primaries: followers are added like any other missing copy. */
static void lay_first_entries(planner *p) {
    ring *draft = p->draft;
    size_t count = (size_t)active_nodes(p) * p->policy.vnodes;
    draft->vnodes = xrealloc(draft->vnodes, count * sizeof(vnode));
    for (uint64_t first = 0; draft->vnode_count < count;) {
        EACH_MEMBER (node, &p->nodes) {
            if (!node_is_active(node))
                continue;
            vnode *entry = &draft->vnodes[draft->vnode_count++];
            uint64_t end = ((uint64_t)draft->vnode_count << 32) / count;
            *entry = (vnode){
                .span = {(uint32_t)first, (uint32_t)(end - 1)},
                .epoch = draft->version,
                .copy_count = 1,
                .copies = {{.node = node->id, .since = draft->version}},
            };
            notes_insert(&p->entries, p->entries.count);
            edit_end(p, entry);
            first = end;
        }
    }
    rebalance_begin(p);
}

static void plan_start(planner *p) {
    if (active_nodes(p) < p->policy.nodes && growth_supply(p) > 0)
        growth_set_wanted(
            p, MAX(growth_wanted(p), MIN(p->policy.nodes - active_nodes(p), growth_supply(p))));
    else if (active_nodes(p) > 0)
        lay_first_entries(p);
    p->due |= growth_wanted(p) > 0;
}

static unsigned lowest_protocol(const roster *roster, unsigned lowest) {
    EACH_MEMBER (each, roster)
        if (!each->exited)
            lowest = MIN(lowest, each->identity.protocol);
    return lowest;
}

/* Not before the first entries are laid, so that a fresh cluster can be made of older processes. */
static void raise_protocol(planner *p) {
    if (p->draft->protocol == PROTOCOL_LATEST)
        return;
    unsigned spoken = lowest_protocol(&p->balancers, lowest_protocol(&p->nodes, PROTOCOL_LATEST));
    if (spoken <= p->draft->protocol)
        return;
    p->draft->protocol = spoken;
    EACH_MEMBER (node, &p->nodes)
        membership_concern(p, node);
    p->dirty = p->due = true;
}

static bool everything_is_known(const planner *p) {
    EACH_VNODE (entry, p->draft)
        if (!vnode_is_idle(p, entry))
            return false;
    EACH_MEMBER (node, &p->nodes)
        if (!node->dead &&
            node_presence(p, node)->beat.ring_version < node_presence(p, node)->concerned)
            return false;
    return true;
}

void planner_plan(planner *p, millis now) {
    p->now = now;
    /* A plan costs in proportion to the nodes, and so does the rate of heartbeats that prompt one.
     */
    millis rest = MIN((millis)p->nodes.table->count / NODES_PER_RESTING_MILLISECOND,
                      p->policy.settings.failure_timeout / 20);
    if (!p->due && now - p->planned_at < rest)
        return;
    p->due = false;
    growth_set_wanted(p, 0);
    membership_review(p);
    reachability_review(p);
    timekeeping_review(p);
    usage_review(p);
    traffic_review(p);
    growth_fill_vacancies(p);
    if (p->draft->vnode_count == 0) {
        plan_start(p);
        return;
    }
    raise_protocol(p);
    changes_advance(p);
    plan_failover(p);
    if (!overload_awaits_room(p) && !shrinking_is_under_way(p) && growth_empty_node(p))
        rebalance_begin(p);
    plan_repairs_and_drains(p);
    plan_overload(p);
    plan_rebalance(p);
    p->due |= !everything_is_known(p);
    plan_shrinking(p);
    p->starting &= p->due;
}

ring *planner_take_draft(planner *p) {
    if (!p->dirty)
        return NULL;
    p->dirty = false;
    ring *next = ring_clone(p->draft);
    p->draft->version++;
    return next;
}

void planner_published(planner *p, ring *ring) {
    ring_release(p->published);
    p->published = ring_retain(ring);
    membership_note_published(p);
}

ring *planner_ring(const planner *p) {
    return p->published;
}

void planner_set_supply(planner *p, unsigned nodes) {
    growth_set_supply(p, nodes);
}

void planner_set_idle_core(planner *p, bool has_one) {
    growth_set_adds_a_core(p, has_one);
}

unsigned planner_nodes_wanted(const planner *p) {
    return growth_wanted(p);
}
