/* The planner's life cycle: plan, publish, and track who has which version. */
#include "master/planner/state.h"

#include "common/base/alloc.h"

#define NODES_PER_RESTING_MILLISECOND 20

static roster roster_of(member_table *table, uint64_t version, millis now) {
    roster made = {table, xcalloc(table->count, sizeof(profile))};
    /* An earlier master may have vouched for any of them a moment ago. */
    for (size_t i = 0; i < table->count; i++)
        made.profiles[i] =
            (profile){.heard_at = now, .agreed_at = now, .concerned = version, .needed = version};
    return made;
}

cluster *cluster_new(const cluster_policy *policy, ring *stored, uint64_t identity, millis now,
                     cluster_listener *listener, void *context) {
    ring *draft = stored ? ring_clone(stored) : ring_new(identity, policy->settings);
    cluster *c = xmalloc(sizeof *c);
    *c = (cluster){
        .policy = *policy,
        .listener = listener,
        .context = context,
        .now = now,
        .planned_at = now,
        .heard_anyone_at = now,
        .needed_at = now,
        .split_at = now,
        .clock_tended_at = now,
        .resumed = stored != NULL,
        .lease = MAX(policy->settings.failure_timeout, draft->settings.failure_timeout),
        .draft = draft,
        .published = stored ? ring_retain(stored) : NULL,
        .dirty = true,
        .due = true,
        .starting = draft->vnode_count == 0,
        .nodes = roster_of(&draft->nodes, draft->version, now),
        .balancers = roster_of(&draft->balancers, draft->version, now),
        .notes = xcalloc(draft->vnode_count, sizeof(vnode_notes)),
    };
    c->policy.settings.hash_seed = draft->settings.hash_seed;
    bool acks_differ = draft->settings.write_ack != policy->settings.write_ack;
    draft->settings = c->policy.settings;
    c->first_version = ++draft->version;
    EACH_MEMBER (node, &c->nodes)
        profile_of(c, node)->concerned = draft->version;
    EACH_VNODE (entry, draft) {
        *notes_of(c, entry) = (vnode_notes){.moving_since = now, .fenced_at = now};
        entry->mixed_acks |= acks_differ;
    }
    survey(c);
    if (!c->starting && c->active < policy->nodes)
        c->owed = policy->nodes - c->active;
    return c;
}

static void roster_free(roster *roster) {
    for (size_t i = 0; i < roster->table->count; i++)
        heartbeat_free(&roster->profiles[i].beat);
    free(roster->profiles);
}

void cluster_free(cluster *cluster) {
    if (!cluster)
        return;
    roster_free(&cluster->nodes);
    roster_free(&cluster->balancers);
    ring_release(cluster->draft);
    ring_release(cluster->published);
    free(cluster->notes);
    free(cluster);
}

/* Evenly spaced, with only their primaries: followers are added like any other missing copy. */
static void lay_first_entries(cluster *c) {
    ring *draft = c->draft;
    size_t count = (size_t)c->active * c->policy.vnodes;
    draft->vnodes = xrealloc(draft->vnodes, count * sizeof(vnode));
    c->notes = xrealloc(c->notes, count * sizeof(vnode_notes));
    for (uint64_t first = 0; draft->vnode_count < count;) {
        EACH_MEMBER (node, &c->nodes) {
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
            *notes_of(c, entry) = (vnode_notes){0};
            edit_end(c, entry);
            first = end;
        }
    }
    evening_begin(c);
}

static void plan_start(cluster *c) {
    if (c->active < c->policy.nodes && c->supply > 0)
        c->wanted = MAX(c->wanted, MIN(c->policy.nodes - c->active, c->supply));
    else if (c->active > 0)
        lay_first_entries(c);
    c->due |= c->wanted > 0;
}

static unsigned lowest_protocol(const roster *roster, unsigned lowest) {
    EACH_MEMBER (each, roster)
        if (!each->exited)
            lowest = MIN(lowest, each->identity.protocol);
    return lowest;
}

/* Not before the first entries are laid, so that a fresh cluster can be made of older processes. */
static void raise_protocol(cluster *c) {
    if (c->draft->protocol == PROTOCOL_LATEST)
        return;
    unsigned spoken = lowest_protocol(&c->balancers, lowest_protocol(&c->nodes, PROTOCOL_LATEST));
    if (spoken <= c->draft->protocol)
        return;
    c->draft->protocol = spoken;
    EACH_MEMBER (node, &c->nodes)
        profile_of(c, node)->concerned = c->draft->version;
    c->dirty = c->due = true;
}

static bool everything_is_known(const cluster *c) {
    EACH_VNODE (entry, c->draft)
        if (!vnode_is_idle(c, entry))
            return false;
    EACH_MEMBER (node, &c->nodes)
        if (!node->dead && profile_of(c, node)->beat.ring_version < profile_of(c, node)->concerned)
            return false;
    return true;
}

void cluster_plan(cluster *cluster, millis now) {
    cluster->now = now;
    /* A plan costs in proportion to the nodes, and so does the rate of heartbeats that prompt one.
     */
    millis rest = MIN((millis)cluster->nodes.table->count / NODES_PER_RESTING_MILLISECOND,
                      cluster->policy.settings.failure_timeout / 20);
    if (!cluster->due && now - cluster->planned_at < rest)
        return;
    cluster->due = false;
    cluster->wanted = 0;
    members_review(cluster);
    reachability_review(cluster);
    timekeeping_review(cluster);
    survey(cluster);
    growth_fill_vacancies(cluster);
    if (cluster->draft->vnode_count == 0) {
        plan_start(cluster);
        return;
    }
    raise_protocol(cluster);
    changes_advance(cluster);
    plan_failover(cluster);
    if (!cluster->awaits_room && growth_empty_node(cluster))
        evening_begin(cluster);
    plan_copies(cluster);
    plan_relief(cluster);
    plan_evening(cluster);
    cluster->due |= !everything_is_known(cluster);
    plan_shrinking(cluster);
    cluster->starting &= cluster->due;
}

ring *cluster_take_draft(cluster *cluster) {
    if (!cluster->dirty)
        return NULL;
    cluster->dirty = false;
    ring *next = ring_clone(cluster->draft);
    cluster->draft->version++;
    return next;
}

void cluster_published(cluster *cluster, ring *ring) {
    ring_release(cluster->published);
    cluster->published = ring_retain(ring);
    EACH_MEMBER (node, &cluster->nodes) {
        profile *known = profile_of(cluster, node);
        known->needed = MIN(known->concerned, ring->version);
    }
    EACH_MEMBER (balancer, &cluster->balancers)
        profile_in(&cluster->balancers, balancer)->needed = ring->version;
}

ring *cluster_ring(const cluster *cluster) {
    return cluster->published;
}

void cluster_set_supply(cluster *cluster, unsigned nodes) {
    cluster->supply = nodes;
}

unsigned cluster_nodes_wanted(const cluster *cluster) {
    return cluster->wanted;
}
