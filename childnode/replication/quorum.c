#include "childnode/replication/quorum.h"

#include "childnode/heap/work.h"

/* Past these, writes wait for the slowest copy. */
#define BACKLOG_UNITS 2
#define ALL_BACKLOGS_UNITS 8
#define UNSENT_UNITS 2
#define STRIDE_WORK WORK_SLICE

static bool votes(const feed *feed) {
    return feed->copy.state != COPY_JOINING;
}

bool quorum_counts(const feed *feed) {
    return votes(feed) || feed->required;
}

/* The most that a quorum of the copies holds, with or without those that are leaving. */
static uint64_t held_by_quorum(const node *node, const replica *replica, bool with_leaving) {
    uint64_t sorted[MAX_VNODE_COPIES] = {replica->sequence};
    unsigned count = 1;
    EACH_FEED (feed, replica) {
        if (!votes(feed) || (feed->copy.state == COPY_LEAVING && !with_leaving))
            continue;
        unsigned at = count++;
        for (; at > 0 && sorted[at - 1] < feed->acked; at--)
            sorted[at] = sorted[at - 1];
        sorted[at] = feed->acked;
    }
    return sorted[write_quorum(node->ring->settings.write_ack, count) - 1];
}

/* While the set of copies changes, a write needs the quorum of both the old set and the new. */
uint64_t quorum_committed(const node *node, const replica *replica) {
    if (node->ring->settings.write_ack == WRITE_ACK_PRIMARY)
        return replica->sequence;
    uint64_t old_set = held_by_quorum(node, replica, true);
    uint64_t new_set = held_by_quorum(node, replica, false);
    uint64_t committed = MIN(old_set, new_set);
    EACH_FEED (feed, replica)
        if (feed->required)
            committed = MIN(committed, feed->acked);
    return committed;
}

uint64_t quorum_stable(const replica *replica) {
    uint64_t stable = replica->sequence;
    EACH_FEED (feed, replica)
        if (quorum_counts(feed) && feed->state != FEED_LOST)
            stable = MIN(stable, feed->acked);
    return stable;
}

static bool all_have(const replica *replica, uint64_t sequence) {
    EACH_FEED (feed, replica)
        if (!feed->attested || feed->acked < sequence)
            return false;
    return true;
}

bool quorum_confirms(const node *node, const replica *replica) {
    const vnode *entry = replica->entry;
    if (entry->phase == VNODE_HANDOVER)
        return replica->handed_over;
    if (vnode_count_copies(entry, COPY_LEAVING))
        return held_by_quorum(node, replica, false) >= replica->confirm_at;
    /* A new copy's backlog starts where its snapshot ended. Waiting for every copy to get there
     * means that it could catch any of them up. */
    if (entry->phase == VNODE_MERGING || vnode_count_copies(entry, COPY_JOINING))
        return all_have(replica, replica->confirm_at);
    return false;
}

/* A merged copy describes its progress by one number, which is only true of a copy that has its two
 * halves' effects in one order, with no gap. While only one half has any in flight, every copy
 * does.
 */
static bool other_half_is_quiet(const node *node, const replica *half) {
    for (int side = -1; side <= 1; side += 2) {
        const replica *other = replica_other_half(node, half, side);
        if (other && !all_have(other, other->sequence))
            return false;
    }
    return true;
}

void quorum_note_work(replica *replica, size_t work) {
    replica->stride.work += work;
    if (replica->stride.work < STRIDE_WORK)
        return;
    replica->stride.work = 0;
    replica->stride.awaited = replica->stride.ended;
    replica->stride.ended = replica->sequence;
}

bool quorum_allows_write(const node *node, const replica *replica) {
    if (replica->committed < replica->stride.awaited)
        return false;
    size_t backlog = frame_queue_bytes(&replica->backlog);
    if (backlog > 0 && backlog > replica_share(node, ALL_BACKLOGS_UNITS * node->io.queue_unit,
                                               BACKLOG_UNITS * node->io.queue_unit))
        return false;
    EACH_FEED (feed, replica)
        if (feed->channel &&
            node->io.unsent(feed->channel->handle) > UNSENT_UNITS * node->io.queue_unit)
            return false;
    return other_half_is_quiet(node, replica);
}
