/* What the rest of the master may ask the planner. */
#include "master/planner/state.h"

static const roster *roster_for(const cluster *c, bool is_balancer) {
    return is_balancer ? &c->balancers : &c->nodes;
}

static profile *find_profile(const cluster *c, bool is_balancer, member_id id) {
    const roster *roster = roster_for(c, is_balancer);
    const member *found = member_find(roster->table, id);
    return found ? profile_in(roster, found) : NULL;
}

bool cluster_should_push(const cluster *cluster, bool is_balancer, member_id id) {
    const roster *roster = roster_for(cluster, is_balancer);
    const member *found = member_find(roster->table, id);
    return found && !found->dead &&
           profile_in(roster, found)->version < profile_in(roster, found)->needed;
}

void cluster_pushed(cluster *cluster, bool is_balancer, member_id id, uint64_t version) {
    profile *known = find_profile(cluster, is_balancer, id);
    if (known)
        known->version = MAX(known->version, version);
}

bool cluster_settled(const cluster *cluster) {
    if (cluster->due || cluster->dirty || !cluster->published ||
        cluster->published->version + 1 != cluster->draft->version)
        return false;
    EACH_MEMBER (balancer, &cluster->balancers) {
        const profile *known = profile_in(&cluster->balancers, balancer);
        if (!balancer->dead && (balancer->removed || known->version < known->needed))
            return false;
    }
    return true;
}

const heartbeat *cluster_heartbeat(const cluster *cluster, bool is_balancer, member_id id) {
    const profile *known = find_profile(cluster, is_balancer, id);
    return known && known->heard ? &known->beat : NULL;
}

uint64_t cluster_member_version(const cluster *cluster, bool is_balancer, member_id id) {
    const profile *known = find_profile(cluster, is_balancer, id);
    return known ? known->version : 0;
}

arc_load cluster_vnode_load(const cluster *cluster, const vnode *vnode) {
    const copy_report *report = report_on(cluster, vnode, vnode_primary(vnode));
    if (report)
        return report->load;
    return notes_of(cluster, ring_owner(cluster->draft, vnode->span.last))->load;
}

bool cluster_move_progress(const cluster *cluster, const vnode *vnode, move_progress *progress) {
    if (!vnode->taker && vnode->phase != VNODE_HANDOVER)
        return false;
    uint64_t total = cluster_vnode_load(cluster, vnode).items;
    member_id source = vnode->predecessor ? vnode->predecessor : vnode_primary(vnode);
    *progress = (move_progress){
        .from = vnode->giver ? vnode->giver : source,
        .to = vnode->taker ? vnode->taker : vnode_primary(vnode),
        .phase = vnode->phase == VNODE_HANDOVER ? "handover" : "cleanup",
        .items_done = total,
        .items_total = total,
    };
    if (vnode_count_copies(vnode, COPY_JOINING)) {
        const copy_report *taker = report_on(cluster, vnode, vnode->taker);
        progress->phase = taker && taker->complete ? "second_copy" : "first_copy";
        progress->items_done = taker ? MIN(taker->load.items, total) : 0;
    }
    return true;
}
