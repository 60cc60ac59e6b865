/* The copies that a node holds, and where their streams stand. */
#pragma once

#include "childnode/base/channel.h"
#include "childnode/base/frame_queue.h"

typedef enum {
    FEED_IDLE, /* no connection; it is offered again at `retry_at` */
    FEED_OFFERED,
    FEED_FILLING,
    FEED_LIVE,
    FEED_LOST, /* beyond the backlog's reach; the master will drop it */
} feed_state;

/* The source's end of the stream to one other copy. */
typedef struct feed {
    vnode_copy copy;
    feed_state state;
    channel *channel;
    snapshot *snapshot; /* while filling; else NULL */

    bool attested; /* it has said, on this stream, that it is complete up to `acked` */
    uint64_t acked;
    /* A joining copy has caught up, so every later write waits for it. Once the master is told, it
     * may count the copy at any moment: only a new version of the entry clears this. */
    bool required;
    bool marker_sent;
    bool is_full;             /* writes that need memory wait for it */
    bool is_stuck;            /* they are refused: it has an excess, and nothing may be evicted */
    bool hidden_full;         /* writes that would add a hidden item are refused */
    uint64_t evicted_through; /* its excess is old news until it has acknowledged this */

    millis heard_at, probed_at, retry_at;
    millis vouched_until; /* by the steady clock */
} feed;

/* Whether a copy has items that --evict allows to go. Any change to it makes that unknown. */
typedef enum {
    VICTIMS_UNKNOWN,
    VICTIMS_SOME,
    VICTIMS_NONE,
} victim_supply;

/* This node's copy of one virtual node. */
typedef struct replica {
    const vnode *entry; /* in the node's ring */
    bool complete;
    uint64_t sequence; /* it has every effect up to this one */
    arc_load load;     /* as last measured; writes keep the primary's item count current */
    millis changed_at; /* when this version of the entry arrived */
    millis vouched_at;
    victim_supply victims;

    /* Effects that some copy may lack. Sinks keep them too, as any may become the source. */
    frame_queue backlog;
    uint64_t backlog_floor; /* it has every effect after this one */

    /* Set in a handover, once the new primary has the marker or has been heard from. */
    bool handed_over;
    millis pause;

    /* As the source: */
    bool is_source;
    feed feeds[MAX_VNODE_COPIES - 1];
    unsigned feed_count;
    uint64_t committed;            /* enough copies have this much for replies to leave */
    millis leased_elsewhere_until; /* see read_leases_await_all(); else 0 */
    uint64_t confirm_at; /* the entry's change is safe once the right copies have this much */
    bool confirmed;
    member_id stalled;
    uint64_t wide_sequence; /* the last effects that may have touched any position */
    millis advanced_at;     /* when its writes last got nearer an answer */
    struct {
        size_t work;             /* of the present one */
        uint64_t ended, awaited; /* where the last one ended, and the one before it */
    } stride;                    /* see quorum_note_work() */

    /* As a sink: */
    channel *upstream;
    bool filling, ack_due, told_of_excess;
    millis stamp;

    /* For those who serve it, each behind its own header: */
    struct waiting_replies *replies;
    struct held_writes *held;
} replica;

#define EACH_REPLICA(each, node)                                                                   \
    for (struct replica *each = (node)->replicas; each < (node)->replicas + (node)->replica_count; \
         each++)
#define EACH_FEED(each, replica)                                                                   \
    for (struct feed *each = (struct feed *)(replica)->feeds;                                      \
         each < (replica)->feeds + (replica)->feed_count; each++)

static inline bool replica_is_serving(const node *node, const replica *replica) {
    return replica->is_source && vnode_primary(replica->entry) == node->id;
}

/* A limit on one replica's queue, so that all of them together stay within `total`. */
static inline size_t replica_share(const node *node, size_t total, size_t most) {
    return MIN(MAX(total / node->replica_count, node->io.queue_unit / 16), most);
}

/* Of these replicas, the index of the first that ends at or after `position`. */
size_t replica_search(const replica *replicas, size_t count, uint32_t position);
/* NULL if the node holds none there. */
replica *replica_at(const node *node, uint32_t position);
/* The neighbour on that side, -1 or 1, if it could be the other half of a merge; else NULL. */
const replica *replica_other_half(const node *node, const replica *half, int side);

void replica_trim_backlog(replica *replica, uint64_t stable);
