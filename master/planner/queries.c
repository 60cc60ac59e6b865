/* What the rest of the master may ask the planner. */
#include "master/planner/planner.h"
#include "master/planner/timekeeping.h"
#include "master/planner/usage.h"

static const roster *roster_for(const planner *p, bool is_balancer) {
    return is_balancer ? &p->balancers : &p->nodes;
}

static const presence *find_presence(const planner *p, bool is_balancer, member_id id) {
    const roster *roster = roster_for(p, is_balancer);
    const member *found = member_find(roster->table, id);
    return found ? presence_in(p, roster, found) : NULL;
}

bool planner_should_push(const planner *p, bool is_balancer, member_id id) {
    const roster *roster = roster_for(p, is_balancer);
    const member *found = member_find(roster->table, id);
    return found && !found->dead &&
           presence_in(p, roster, found)->version < presence_in(p, roster, found)->needed;
}

bool planner_settled(const planner *p) {
    if (p->due || p->dirty || !p->published || p->published->version + 1 != p->draft->version)
        return false;
    EACH_MEMBER (balancer, &p->balancers) {
        const presence *known = presence_in(p, &p->balancers, balancer);
        if (!balancer->dead && (balancer->removed || known->version < known->needed))
            return false;
    }
    return true;
}

millis planner_largest_skew(const planner *p) {
    return timekeeping_largest_skew(p);
}

const heartbeat *planner_heartbeat(const planner *p, bool is_balancer, member_id id) {
    const presence *known = find_presence(p, is_balancer, id);
    return known && known->heard ? &known->beat : NULL;
}

uint64_t planner_member_version(const planner *p, bool is_balancer, member_id id) {
    const presence *known = find_presence(p, is_balancer, id);
    return known ? known->version : 0;
}

arc_load planner_vnode_load(const planner *p, const vnode *vnode) {
    const copy_report *report = report_on(p, vnode, vnode_primary(vnode));
    if (report)
        return report->load;
    return *load_of(p, ring_owner(p->draft, vnode->span.last));
}

bool planner_move_progress(const planner *p, const vnode *vnode, move_progress *progress) {
    if (!vnode->taker && vnode->phase != VNODE_HANDOVER)
        return false;
    uint64_t total = planner_vnode_load(p, vnode).items;
    member_id source = vnode->predecessor ? vnode->predecessor : vnode_primary(vnode);
    *progress = (move_progress){
        .from = vnode->giver ? vnode->giver : source,
        .to = vnode->taker ? vnode->taker : vnode_primary(vnode),
        .phase = vnode->phase == VNODE_HANDOVER ? "handover" : "cleanup",
        .items_done = total,
        .items_total = total,
    };
    if (vnode_count_copies(vnode, COPY_JOINING)) {
        const copy_report *taker = report_on(p, vnode, vnode->taker);
        progress->phase = taker && taker->complete ? "second_copy" : "first_copy";
        progress->items_done = taker ? MIN(taker->load.items, total) : 0;
    }
    return true;
}
