#include "childnode/replication/follow_ring.h"

#include "childnode/replication/read_leases.h"
#include "childnode/replication/source.h"
#include "common/base/alloc.h"
#include "common/base/random.h"

#include <assert.h>

/* A minute of versions, or as many writes. */
#define VERSION_LEAP 60000000

/* Takes over from the old copies, if they make up all of this one. */
static bool inherit(replica *heir, const holdings *old) {
    arc span = heir->entry->span;
    const replica *furthest = NULL;
    bool all_committed = true;
    uint64_t covered = span.first;
    for (size_t i = replica_search(old->replicas, old->count, span.first); covered <= span.last;
         i++) {
        if (i == old->count)
            return false;
        const replica *part = &old->replicas[i];
        if (part->entry->span.first > covered || !part->complete)
            return false;
        covered = (uint64_t)part->entry->span.last + 1;
        heir->vouched_at = MAX(heir->vouched_at, part->vouched_at);
        heir->pause = part->pause;
        heir->leased_elsewhere_until =
            MAX(heir->leased_elsewhere_until, part->leased_elsewhere_until);
        all_committed &= part->is_source && part->committed == part->sequence;
        if (!furthest || part->sequence > furthest->sequence)
            furthest = part;
    }
    assert(furthest); /* a span is never empty */
    /* Before a merge, only the half that was written last can have effects that a copy lacks. After
     * a split, a backlog holds the other half's effects too, which sinks skip. */
    heir->sequence = furthest->sequence;
    heir->committed = all_committed ? heir->sequence : 0;
    heir->backlog = frame_queue_clone(&furthest->backlog);
    heir->backlog_floor = furthest->backlog_floor;
    return true;
}

static replica derive(node *node, const vnode *entry, const vnode_copy *copy, const holdings *old) {
    replica made = {.entry = entry, .changed_at = node->now};
    bool is_new = copy->since > old->version;
    if (!is_new && inherit(&made, old)) {
        made.complete = true;
        made.load = dataset_measure(node->data, entry->span, false);
    } else {
        dataset_drop(node->data, entry->span);
        /* A new copy that is the primary at once is a virtual node that starts, or restarts, empty.
         */
        made.complete = is_new && vnode_primary(entry) == node->id;
    }
    return made;
}

/* The old copy, if its entry has not changed. It is left with nothing to free or to hand on. */
static bool carry_over(replica *heir, const vnode *entry, holdings *old) {
    size_t index = replica_search(old->replicas, old->count, entry->span.last);
    if (index == old->count)
        return false;
    replica *same = &old->replicas[index];
    if (same->entry->version != entry->version || same->entry->span.last != entry->span.last)
        return false;
    *heir = *same;
    heir->entry = entry;
    heir->victims = VICTIMS_UNKNOWN; /* --evict may have changed */
    *same = (replica){.entry = same->entry};
    return true;
}

static void drop_what_moved_on(node *node, arc span) {
    const vnode *last = ring_owner(node->ring, span.last);
    for (const vnode *entry = ring_owner(node->ring, span.first); entry && entry <= last; entry++)
        if (!vnode_copy_on(entry, node->id))
            dataset_drop(node->data, arc_overlap(span, entry->span));
}

static bool starts_as_source(const node *node, const replica *replica) {
    const vnode *entry = replica->entry;
    member_id source = entry->phase == VNODE_HANDOVER ? entry->predecessor : vnode_primary(entry);
    return replica->complete && entry->phase != VNODE_FENCED && source == node->id;
}

/* Whether this very copy was the source of all of its arc. */
static bool was_source(const vnode *entry, const vnode_copy *copy, const holdings *old) {
    for (size_t i = replica_search(old->replicas, old->count, entry->span.first);
         i < old->count && old->replicas[i].entry->span.first <= entry->span.last; i++)
        if (!old->replicas[i].is_source)
            return false;
    return copy->since <= old->version;
}

/* The former primary may have given out versions that never reached this node. It had them from a
 * clock that was near this one, so a leap passes them all. Its random part keeps two failovers in a
 * row apart. */
static void leap_past_lost_versions(node *node, uint64_t old_version) {
    EACH_REPLICA (replica, node) {
        const vnode *entry = replica->entry;
        if (vnode_primary(entry) == node->id && entry->epoch > old_version &&
            entry->phase != VNODE_HANDOVER) {
            dataset_skip_versions(node->data, node->wall,
                                  VERSION_LEAP + random_below(&node->random, VERSION_LEAP));
            return;
        }
    }
}

holdings replicas_rebuild(node *node, ring *ring) {
    holdings old = {node->ring, node->replicas, node->replica_count,
                    node->ring ? node->ring->version : 0};
    const member *self = member_find_token(&ring->nodes, node->identity.token);
    node->ring = ring_retain(ring);
    node->id = self ? self->id : 0;

    size_t count = 0;
    for (size_t i = 0; i < ring->vnode_count; i++)
        count += vnode_copy_on(&ring->vnodes[i], node->id) != NULL;
    node->replicas = xcalloc(count, sizeof(replica));
    node->replica_count = 0;
    for (const vnode *entry = ring->vnodes; node->replica_count < count; entry++) {
        const vnode_copy *copy = vnode_copy_on(entry, node->id);
        if (!copy)
            continue;
        replica *made = &node->replicas[node->replica_count++];
        if (carry_over(made, entry, &old))
            continue;
        *made = derive(node, entry, copy, &old);
        if (vnode_primary(entry) == node->id && MAX(entry->epoch, copy->since) > old.version)
            dataset_forget_watches(node->data);
        if (!starts_as_source(node, made))
            continue;
        if (!was_source(entry, copy, &old))
            read_leases_await_all(node, made);
        source_start(node, made);
    }

    leap_past_lost_versions(node, old.version);
    for (size_t i = 0; i < old.count; i++)
        drop_what_moved_on(node, old.replicas[i].entry->span);
    return old;
}

void holdings_free(holdings *old) {
    for (size_t i = 0; i < old->count; i++) {
        source_stop(&old->replicas[i]);
        frame_queue_free(&old->replicas[i].backlog);
    }
    free(old->replicas);
    ring_release(old->ring);
}
