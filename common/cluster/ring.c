#include "common/cluster/ring.h"

#include "common/base/alloc.h"

const char *const evict_names[] = {"all", "expiring", "none", NULL};
const char *const write_ack_names[3] = {"primary", "majority", "all"};

ring *ring_new(uint64_t cluster, ring_settings settings) {
    ring *created = xmalloc(sizeof *created);
    *created = (ring){
        .cluster = cluster, .protocol = PROTOCOL_FIRST, .settings = settings, .references = 1};
    return created;
}

static member_table clone_members(member_table table) {
    table.members = xmemdup(table.members, table.count * sizeof(member));
    return table;
}

ring *ring_clone(const ring *original) {
    ring *clone = ring_new(original->cluster, original->settings);
    clone->version = original->version;
    clone->protocol = original->protocol;
    clone->gate = original->gate;
    clone->nodes_asked_for = original->nodes_asked_for;
    clone->nodes = clone_members(original->nodes);
    clone->balancers = clone_members(original->balancers);
    clone->vnodes = xmemdup(original->vnodes, original->vnode_count * sizeof(vnode));
    clone->vnode_count = original->vnode_count;
    return clone;
}

ring *ring_retain(ring *ring) {
    ring->references++;
    return ring;
}

void ring_release(ring *ring) {
    if (!ring || --ring->references > 0)
        return;
    free(ring->nodes.members);
    free(ring->balancers.members);
    free(ring->vnodes);
    buffer_free(&ring->text);
    free(ring);
}

bool ring_speaks(const ring *ring, unsigned protocol, failure *why) {
    if (ring->protocol >= protocol)
        return true;
    const member *old = member_find_older(&ring->nodes, protocol);
    char kind = old ? 'n' : 'b';
    old = old ? old : member_find_older(&ring->balancers, protocol);
    if (!old)
        return fail(why, "newer than the master; upgrade that process");
    return fail(why, "newer than %s at %s; upgrade that process",
                member_name_of(kind, old->id).text, old->identity.url);
}

vnode *ring_owner(const ring *ring, uint32_t position) {
    if (ring->vnode_count == 0)
        return NULL;
    /* Positions are random, so a branch here would be mispredicted half of the time. */
    vnode *first = ring->vnodes;
    for (size_t count = ring->vnode_count; count > 1; count -= count / 2)
        first += first[count / 2 - 1].span.last < position ? count / 2 : 0;
    return first;
}

bool ring_supersedes(const ring *offered, const ring *current) {
    return !current ||
           (offered->cluster == current->cluster && offered->version > current->version);
}

vnode_copy *vnode_copy_on(const vnode *vnode, member_id node) {
    for (unsigned i = 0; i < vnode->copy_count; i++)
        if (vnode->copies[i].node == node)
            return (vnode_copy *)&vnode->copies[i];
    return NULL;
}

unsigned vnode_count_copies(const vnode *vnode, copy_state state) {
    unsigned count = 0;
    for (unsigned i = 0; i < vnode->copy_count; i++)
        count += vnode->copies[i].state == state;
    return count;
}

unsigned write_quorum(write_ack mode, unsigned copies) {
    switch (mode) {
    case WRITE_ACK_PRIMARY:
        return 1;
    case WRITE_ACK_MAJORITY:
        return copies / 2 + 1;
    case WRITE_ACK_ALL:
        break;
    }
    return copies;
}
