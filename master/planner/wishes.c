/* What an operator may ask for. Each wish is checked here, and carried out by the next plans. */
#include "master/planner/state.h"

#include <inttypes.h>

static wish_result accept_wish(cluster *c) {
    c->due = true;
    c->needed_at = c->now;
    return WISH_ACCEPTED;
}

static member *find_member(const roster *roster, char kind, member_id id, failure *why) {
    member *found = member_find(roster->table, id);
    if (found && !found->exited)
        return found;
    fail(why, "there is no %s; see /v1/cluster", member_name_of(kind, id).text);
    return NULL;
}

wish_result cluster_add_node(cluster *cluster, member_id id, failure *why) {
    member *node = id ? find_member(&cluster->nodes, 'n', id, why) : growth_standby(cluster);
    if (id && !node)
        return WISH_NOT_FOUND;
    if (!node && cluster->supply <= cluster->asked_for) {
        fail(why, "no node is on stand-by, and none can be spawned now; name a drained one, or "
                  "start one with --master");
        return WISH_REFUSED;
    }
    if (node && (node->dead || profile_of(cluster, node)->beat.leaving ||
                 (node->state != MEMBER_STANDBY && node->state != MEMBER_DRAINED) ||
                 (node->state == MEMBER_DRAINED && node->identity.ticket))) {
        fail(why, "%s is %s; only a stand-by or drained node that is staying can be added",
             member_name_of('n', node->id).text, member_state_name(node));
        return WISH_REFUSED;
    }
    if (node)
        member_set_state(cluster, node, MEMBER_ACTIVE);
    else
        cluster->asked_for++;
    return accept_wish(cluster);
}

wish_result cluster_remove_node(cluster *cluster, member_id id, millis now, failure *why) {
    cluster->now = now;
    member *node = find_member(&cluster->nodes, 'n', id, why);
    if (!node)
        return WISH_NOT_FOUND;
    survey(cluster);
    if (node->dead) {
        member_mark_exited(cluster, &cluster->nodes, node, "the operator removed it");
    } else if (node->state == MEMBER_ACTIVE &&
               !growth_can_replace(cluster, node, FULL_PERCENT, true)) {
        fail(why,
             "the data of %s does not fit on the other nodes, nor on any that can be had; add one",
             member_name_of('n', id).text);
        return WISH_REFUSED;
    } else if (node->state != MEMBER_DRAINED) {
        member_set_state(cluster, node, MEMBER_DRAINING);
    }
    return accept_wish(cluster);
}

wish_result cluster_remove_balancer(cluster *cluster, member_id id, failure *why) {
    member *balancer = find_member(&cluster->balancers, 'b', id, why);
    if (!balancer)
        return WISH_NOT_FOUND;
    profile_in(&cluster->balancers, balancer)->retire = true;
    if (balancer->dead)
        member_mark_exited(cluster, &cluster->balancers, balancer, "the operator removed it");
    return accept_wish(cluster);
}

static bool can_split(const cluster *c, const vnode *entry, failure *why) {
    const vnode_notes *notes = notes_of(c, entry);
    if (!vnode_is_idle(c, entry) || notes->split_wanted)
        return fail(why, "it is being moved or repaired; try again when the cluster has settled");
    if (notes->load.items < 2)
        return fail(why, "it has fewer than the two items that a split needs");
    if (notes->load.median.items == 0)
        return fail(why, "all its items share one position, as keys with one {tag} do");
    if (growth_empty_node(c) || growth_possible(c))
        return true;
    if (c->active >= c->policy.max_nodes)
        return fail(why, "the cluster has reached --max-nodes (%u)", c->policy.max_nodes);
    return fail(why, "no node is on stand-by, and none can be spawned now");
}

wish_result cluster_split(cluster *cluster, uint32_t position, failure *why) {
    const vnode *entry = ring_owner(cluster->draft, position);
    if (!entry || entry->span.last != position) {
        fail(why, "no virtual node is at position %" PRIu32 "; see /v1/cluster", position);
        return WISH_NOT_FOUND;
    }
    survey(cluster);
    if (!can_split(cluster, entry, why))
        return WISH_REFUSED;
    notes_of(cluster, entry)->split_wanted = true;
    return accept_wish(cluster);
}
