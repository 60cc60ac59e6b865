/* What an operator may ask for. Each wish is checked here, and carried out by the next plans. */
#include "master/planner/state.h"

#include "common/base/text.h"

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
    if (!node && cluster->supply <= cluster->draft->nodes_asked_for) {
        fail(why, "no node is on stand-by, and none can be spawned now; name a drained one, or "
                  "start one with --master");
        return WISH_REFUSED;
    }
    if (node && member_is_down(node)) {
        fail(why, "%s is %s, so it cannot be put to work", member_name_of('n', node->id).text,
             member_state_name(node));
        return WISH_REFUSED;
    }
    if (node && (profile_of(cluster, node)->beat.leaving ||
                 (node->state == MEMBER_DRAINED && !growth_could_return(cluster, node)))) {
        fail(why, "%s is %s, and about to exit", member_name_of('n', node->id).text,
             member_state_name(node));
        return WISH_REFUSED;
    }
    if (!node) {
        cluster->draft->nodes_asked_for++;
        cluster->dirty = true;
    } else if (node->state != MEMBER_ACTIVE) {
        member_set_state(cluster, node, MEMBER_ACTIVE);
    }
    return accept_wish(cluster);
}

static void explain_lack_of_room(const cluster *c, const member *node, failure *why) {
    buffer drained = {0};
    if (growth_can_replace(c, node, FULL_PERCENT, ON_DRAINED_NODES_TOO))
        EACH_MEMBER (other, &c->nodes)
            if (growth_could_return(c, other))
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

wish_result cluster_remove_node(cluster *cluster, member_id id, millis now, failure *why) {
    cluster->now = now;
    member *node = find_member(&cluster->nodes, 'n', id, why);
    if (!node)
        return WISH_NOT_FOUND;
    survey(cluster);
    if (node->dead) {
        node->removed = true;
        member_mark_exited(cluster, &cluster->nodes, node, "the operator removed it");
    } else if (node->state == MEMBER_ACTIVE &&
               !growth_can_replace(cluster, node, FULL_PERCENT, ON_NEW_NODES_TOO)) {
        explain_lack_of_room(cluster, node, why);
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
    balancer->removed = cluster->dirty = true;
    if (balancer->dead)
        member_mark_exited(cluster, &cluster->balancers, balancer, "the operator removed it");
    return accept_wish(cluster);
}

static bool can_split(const cluster *c, const vnode *entry, failure *why) {
    const vnode_notes *notes = notes_of(c, entry);
    if (!vnode_is_idle(c, entry) || entry->split_wanted)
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
    vnode *entry = ring_owner(cluster->draft, position);
    if (!entry || entry->span.last != position) {
        fail(why, "no virtual node is at position %" PRIu32 "; see /v1/cluster", position);
        return WISH_NOT_FOUND;
    }
    survey(cluster);
    if (!can_split(cluster, entry, why))
        return WISH_REFUSED;
    entry->split_wanted = cluster->dirty = true;
    return accept_wish(cluster);
}
