#include "master/planner/admin_requests.h"

#include "common/base/text.h"
#include "master/planner/growth.h"
#include "master/planner/shrinking.h"
#include "master/planner/usage.h"

#include <inttypes.h>

static admin_result accept_request(planner *p) {
    p->due = true;
    shrinking_postpone(p);
    return ADMIN_ACCEPTED;
}

static member *find_member(const roster *roster, char kind, member_id id, failure *why) {
    member *found = member_find(roster->table, id);
    if (found && !found->exited)
        return found;
    fail(why, "there is no %s; see /v1/cluster", member_name_of(kind, id).text);
    return NULL;
}

admin_result planner_add_node(planner *p, member_id id, failure *why) {
    member *node = id ? find_member(&p->nodes, 'n', id, why) : growth_standby(p);
    if (id && !node)
        return ADMIN_NOT_FOUND;
    if (!node && growth_supply(p) <= p->draft->nodes_asked_for) {
        fail(why, "no node is on stand-by, and none can be spawned now; name a drained one, or "
                  "start one with --master");
        return ADMIN_REFUSED;
    }
    if (node && member_is_down(node)) {
        fail(why, "%s is %s, so it cannot be put to work", member_name_of('n', node->id).text,
             member_state_name(node));
        return ADMIN_REFUSED;
    }
    if (node && (node_presence(p, node)->beat.leaving ||
                 (node->state == MEMBER_DRAINED && !growth_could_return(p, node)))) {
        fail(why, "%s is %s, and about to exit", member_name_of('n', node->id).text,
             member_state_name(node));
        return ADMIN_REFUSED;
    }
    if (!node) {
        p->draft->nodes_asked_for++;
        p->dirty = true;
    } else if (node->state != MEMBER_ACTIVE) {
        member_set_state(p, node, MEMBER_ACTIVE);
    }
    return accept_request(p);
}

static void explain_lack_of_room(const planner *p, const member *node, failure *why) {
    buffer drained = {0};
    if (growth_can_replace(p, node, FULL_PERCENT, ON_DRAINED_NODES_TOO))
        EACH_MEMBER (other, &p->nodes)
            if (growth_could_return(p, other))
                buffer_printf(&drained, "%s%s", buffer_size(&drained) ? ", " : "",
                              member_name_of('n', other->id).text);
    member_name name = member_name_of('n', node->id);
    if (buffer_size(&drained) == 0)
        fail(why,
             "the data of %s does not fit on the other nodes, nor on any that can be had; add one",
             name.text);
    else
        fail(why,
             "the data of %s does not fit on the other active nodes; it would with the drained "
             "%.*s, which POST /v1/nodes puts back to work",
             name.text, SLICE_QUOTE(buffer_slice(&drained)));
    buffer_free(&drained);
}

admin_result planner_remove_node(planner *p, member_id id, millis now, failure *why) {
    p->now = now;
    member *node = find_member(&p->nodes, 'n', id, why);
    if (!node)
        return ADMIN_NOT_FOUND;
    usage_review(p);
    if (node->dead) {
        node->removed = true;
        member_mark_exited(p, &p->nodes, node, "the operator removed it");
    } else if (node->state == MEMBER_ACTIVE &&
               !growth_can_replace(p, node, FULL_PERCENT, ON_NEW_NODES_TOO)) {
        explain_lack_of_room(p, node, why);
        return ADMIN_REFUSED;
    } else if (node->state != MEMBER_DRAINED) {
        member_set_state(p, node, MEMBER_DRAINING);
    }
    return accept_request(p);
}

admin_result planner_remove_balancer(planner *p, member_id id, failure *why) {
    member *balancer = find_member(&p->balancers, 'b', id, why);
    if (!balancer)
        return ADMIN_NOT_FOUND;
    balancer->removed = p->dirty = true;
    if (balancer->dead)
        member_mark_exited(p, &p->balancers, balancer, "the operator removed it");
    return accept_request(p);
}

static bool can_split(const planner *p, const vnode *entry, failure *why) {
    const arc_load *load = load_of(p, entry);
    if (!vnode_is_idle(p, entry) || entry->split_wanted)
        return fail(why, "it is being moved or repaired; try again when the cluster has settled");
    if (load->items < 2)
        return fail(why, "it has fewer than the two items that a split needs");
    if (load->median.items == 0)
        return fail(why, "all its items share one position, as keys with one {tag} do");
    if (growth_empty_node(p) || growth_possible(p))
        return true;
    if (active_nodes(p) >= p->policy.max_nodes)
        return fail(why, "the cluster has reached --max-nodes (%u)", p->policy.max_nodes);
    return fail(why, "no node is on stand-by, and none can be spawned now");
}

admin_result planner_split(planner *p, uint32_t position, failure *why) {
    vnode *entry = ring_owner(p->draft, position);
    if (!entry || entry->span.last != position) {
        fail(why, "no virtual node is at position %" PRIu32 "; see /v1/cluster", position);
        return ADMIN_NOT_FOUND;
    }
    usage_review(p);
    if (!can_split(p, entry, why))
        return ADMIN_REFUSED;
    entry->split_wanted = p->dirty = true;
    return accept_request(p);
}
