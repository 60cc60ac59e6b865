/* The state that the files of this folder share, and what each offers the others. */
#pragma once

#include "childnode/replication/journal.h"
#include "childnode/replication/message.h"
#include "common/protocol/reply.h"

#include <sys/queue.h>

struct channel {
    LIST_ENTRY(channel) siblings;
    void *handle;
    uint64_t dialer;        /* the peer's token, if it dialed; else 0 */
    member_id peer;         /* if this node dialed it; else 0 */
    bool is_link;           /* a balancer has used it */
    uint64_t known_version; /* see frame_share_ring() */
    millis used_at;         /* when a stream last needed it, if this node dialed it */
    bool answered;          /* a frame has come in on it */
    millis heard_at;

    /* A link's large requests: see transit.c. */
    size_t asked, granted, waiting;
    uint64_t asked_ticket;
    millis granted_at; /* or when those behind it last heard that it is under way */
};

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
    uint64_t cursor; /* while filling: the order that the snapshot goes on from */

    bool attested; /* it has said, on this stream, that it is complete up to `acked` */
    uint64_t acked;
    /* A joining copy has caught up, so every later write waits for it. Once the master is told, it
     * may count the copy at any moment: only a new version of the entry clears this. */
    bool required;
    bool marker_sent;
    bool is_full;             /* writes that need memory wait for it */
    uint64_t evicted_through; /* its excess is old news until it has acknowledged this */

    millis heard_at, probed_at, retry_at;
    millis vouched_until; /* by the steady clock */
} feed;

/* This node's copy of one virtual node. */
typedef struct replica {
    const vnode *entry; /* in the node's ring */
    bool complete;
    uint64_t sequence; /* it has every effect up to this one */
    arc_load load;     /* as last measured; writes keep the primary's item count current */
    millis changed_at; /* when this version of the entry arrived */
    millis vouched_at;

    /* Effects that some copy may lack. Sinks keep them too, as any may become the source. */
    journal backlog;
    uint64_t backlog_floor; /* it has every effect after this one */

    /* Set in a handover, once the new primary has the marker or has been heard from. */
    bool handed_over;
    millis pause;

    /* As the source: */
    bool is_source;
    feed feeds[MAX_VNODE_COPIES - 1];
    unsigned feed_count;
    uint64_t committed;  /* enough copies have this much for replies to leave */
    uint64_t confirm_at; /* the entry's change is safe once the right copies have this much */
    bool confirmed;
    member_id stalled;
    journal replies;        /* replies that wait for `committed` */
    uint64_t wide_sequence; /* the last effects that may have touched any position */
    millis advanced_at;     /* when its copies last took something */
    struct {
        bool any;
        uint32_t position;
        size_t growth;
    } held_write;         /* the first that cannot run yet */
    uint64_t wrote_round; /* the last round of the queues in which it ran a write */

    /* As a sink: */
    channel *upstream;
    bool filling, ack_due, told_of_excess;
    millis stamp;
} replica;

typedef struct client_queue client_queue;

enum {
    QUEUE_BUCKETS = 256,
    UNSETTLED_SLOTS = 1024,
};

struct node {
    member_identity identity;
    member_id id;
    dataset *data;
    node_io io;
    ring *ring;
    millis now;    /* by the awake clock, as every time here is unless it says otherwise */
    millis steady; /* for leases */
    millis wall;   /* the cluster's clock, for items */

    replica *replicas; /* by position */
    size_t replica_count;
    LIST_HEAD(, channel) channels;
    member_list unreachable; /* peers that it dialed in vain; it keeps trying them */
    millis redial_at;

    /* One counter numbers the effects of all its virtual nodes, so that two can be merged. */
    uint64_t sequence;
    rope effects, reply;
    /* By position: the last sequence number that a reply there has had to wait for. */
    uint64_t unsettled[UNSETTLED_SLOTS];

    /* Clients whose requests cannot all run at once: see turns.c. */
    TAILQ_HEAD(client_queues, client_queue) queues;
    client_queue *buckets[QUEUE_BUCKETS];
    size_t queued_requests, queued_bytes; /* the bytes leave out large ones */
    uint64_t round, last_round;           /* the first is 0 between rounds */
    size_t turn_work;
    bool round_due, waits_for_output;

    /* Large requests and replies: see transit.c. */
    uint64_t last_ask;
    bool grants_due;
    struct {
        const channel *channel; /* NULL if nobody waits */
        uint32_t client;
    } next_reply;    /* who has the room for a large reply first */
    size_t outgoing; /* at the last tick */
    millis outgoing_moved_at;

    millis master_lease_until; /* by the steady clock */
    millis relief_until;
    millis retired_at; /* when the master first told it to exit; else 0 */
    millis full_since; /* 0 while there is room */
    bool over_threshold;
    uint64_t random;

    int64_t snapshot_allowance; /* bytes, under --migration-rate */
    millis allowance_at;
    size_t snapshot_turn;

    millis sliced_at; /* when a long job last had a slice */
    bool is_busy;     /* it has lately served a request a millisecond, or more */
    uint64_t counted_requests;
    millis counted_at;

    bool news, acks_due, snapshots_due, chores_due;
    millis tick_at;
    node_totals totals;
};

#define EACH_REPLICA(each, node)                                                                   \
    for (struct replica *each = (node)->replicas; each < (node)->replicas + (node)->replica_count; \
         each++)
#define EACH_FEED(each, replica)                                                                   \
    for (struct feed *each = (struct feed *)(replica)->feeds;                                      \
         each < (replica)->feeds + (replica)->feed_count; each++)

static inline bool replica_is_serving(const node *node, const replica *replica) {
    return replica->is_source && vnode_primary(replica->entry) == node->id;
}

/* A little under the failure timeout, which the master waits out, as clocks run at unequal rates.
 */
static inline millis node_lease_length(const node *node) {
    return node->ring->settings.failure_timeout * 15 / 16;
}

/* A busy node gives long jobs one slice a millisecond, which leaves its processor, and a snapshot's
 * receiver's, mostly to requests. Once writes wait for the room that they make, speed comes first.
 */
static inline bool node_favours_requests(const node *node) {
    return node->is_busy && !node->full_since;
}

/* Between ticks, while something waits on the time. */
#define BUSY_TICK 10

static inline void node_tick_soon(node *node) {
    node->tick_at = MIN(node->tick_at, node->now + BUSY_TICK);
}

/* channel.c */
static inline buffer *channel_output(node *node, channel *channel) {
    return node->io.output(channel->handle);
}
/* The stream connection to a peer, which has been sent a ring of at least `version`. */
channel *channel_to(node *node, member_id peer, uint64_t version);
void channel_share_ring(node *node, channel *channel);
void channel_close(node *node, channel *channel);
/* A frame has come in. */
void channel_heard(node *node, channel *channel);
/* Closes those that no stream needs, and tries the unreachable peers again. */
void channels_tick(node *node);

/* replicas.c: which copies the node holds */
replica *replica_at(const node *node, uint32_t position); /* NULL if it holds none there */
void replicas_rebuild(node *node, ring *ring);
void replica_trim_backlog(replica *replica, uint64_t stable);
void replica_free(replica *replica);

/* turns.c: when a request runs */
void turns_receive(node *node, channel *channel, frame frame);
void turns_resume(node *node, const channel *channel, uint32_t client);
/* Gives each waiting client a slice, as far as this turn of the loop allows. */
void turns_run_round(node *node);
void turns_tick(node *node);
size_t turns_count_heavy(const node *node);
void turns_forget_channel(node *node, const channel *channel);

/* serve.c: running it, and its reply */
typedef struct {
    enum {
        SERVE_DONE,       /* it has been run, or sent elsewhere */
        SERVE_HELD,       /* something is amiss, and its patience is running */
        SERVE_SOON,       /* it waits for work that is under way */
        SERVE_NEEDS_ROOM, /* the balancer has no room for its reply */
    } kind;
    size_t reply_size; /* if that is known to be why it has not run; else 0 */
    millis moved_at;   /* if it is held: when whatever it waits for last made progress */
} serve_verdict;

serve_verdict serve_request(node *node, channel *channel, const request *request);
void serve_decline(node *node, channel *channel, uint32_t id, outcome outcome, size_t reply_size);
/* Sends the replies that are committed, and has the held requests tried again. */
void serve_release(node *node, replica *replica);
/* Hands a former replica's replies to the present owners, or sends their requests back. */
void serve_rehome(node *node, replica *former);

/* transit.c: the memory of large requests and replies */
void transit_take_ask(node *node, channel *channel, size_t size);
void transit_grant(node *node);
/* Tells those who wait for a grant that the requests before theirs are getting on. */
void transit_report_progress(node *node);
/* The largest reply that may be made for this client now. */
size_t transit_reply_room(const node *node, const channel *channel, uint32_t client);
/* The verdict on a request whose reply is larger than that. */
serve_verdict transit_await_room(node *node, size_t reply_size);
/* Whether the client's first request has that verdict now. */
void transit_note_waiting(node *node, const channel *channel, uint32_t client, bool waits);
void transit_tick(node *node);

/* A limit on one replica's queue, so that all of them together stay within `total`. */
static inline size_t replica_share(const node *node, size_t total, size_t most) {
    return MIN(MAX(total / node->replica_count, 64 * KIB), most);
}

/* source.c: the sending end of streams */
void source_start(node *node, replica *replica);
void source_stop(replica *replica);
/* Numbers node->effects, sends and clears them. They touch only `position`; or if they are `wide`,
 * any from there on. */
void source_publish(node *node, replica *replica, uint32_t position, bool wide);
void source_receive(node *node, replica *replica, channel *channel, const message *message);
void source_channel_closed(node *node, replica *replica, const channel *channel);
void source_tick(node *node, replica *replica);
/* Sends a slice of one snapshot. Returns the delay until the next, or -1 if none can go. */
millis source_send_snapshots(node *node);

static inline rope *source_effects(node *node, const replica *replica) {
    return replica->feed_count ? &node->effects : NULL;
}

/* quorum.c: what the acknowledgements allow */
uint64_t quorum_committed(const node *node, const replica *replica);
uint64_t quorum_stable(const replica *replica);
bool quorum_confirms(const node *node, const replica *replica);
bool quorum_leased(const node *node, const replica *replica);
bool quorum_allows_write(const node *node, const replica *replica);
/* Whether the other half of a merge has a write that should go before this one's. */
bool quorum_yields_to_other_half(const node *node, const replica *replica);

/* sink.c: the receiving end of streams */
void sink_receive(node *node, replica *replica, channel *channel, const message *message);
void sink_acknowledge(node *node, replica *replica);

/* memory.c: staying within the limit */
size_t memory_spare(const node *node);
/* Whether a write that adds this much must wait for the cluster to grow. */
bool memory_holds_write(node *node, const replica *replica, size_t growth);
/* Adds the write that waits for room, if there is one, so that the master plans for it too. */
void memory_count_waiting_write(const node *node, const replica *replica, arc_load *load);
/* Evicts for such a write. False if one slice of that was not enough. */
bool memory_make_room(node *node, replica *target, size_t growth);
void memory_evict(node *node, replica *replica, uint64_t bytes);
uint64_t memory_excess_share(const node *node, const replica *replica);
bool memory_awaits_room(const node *node);
/* Notes crossings of the overload threshold and the limit. */
void memory_watch(node *node);
/* A slice of expiry, eviction and tidying. True if more is due. */
bool memory_do_chores(node *node);
