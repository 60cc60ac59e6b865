#include "childnode/replication/source.h"

#include "childnode/replication/lease.h"
#include "childnode/replication/quorum.h"
#include "childnode/replication/read_leases.h"
#include "common/base/alloc.h"

#define SNAPSHOT_SLICE (64 * KIB)
/* A busy node sends a slice a millisecond: small ones, unless the snapshot would take longer. */
#define GENTLE_SLICE (16 * KIB)
#define GENTLE_DURATION 4000
/* A snapshot yields once this much waits to be sent, so that effects do not queue behind it. */
#define SNAPSHOT_UNSENT_LIMIT (128 * KIB)

#define SPARE_BUFFER (256 * KIB)

/* A snapshot's room: these units, and this part of the node's limit. */
#define SNAPSHOT_UNITS 4
#define SNAPSHOT_SHARE 8
#define SNAPSHOT_PARTS_PER_UNIT 16

struct sources {
    source_evictor *evict;
    /* One counter numbers the effects of all its virtual nodes, so that two can be merged. */
    uint64_t sequence;
    rope effects;

    bool snapshots_due;
    size_t snapshot_turn;
    int64_t snapshot_allowance; /* bytes, under --migration-rate */
    millis allowance_at;
    uint64_t snapshot_bytes;
};

void sources_open(node *node, source_evictor *evict) {
    node->sources = xmalloc(sizeof *node->sources);
    *node->sources = (struct sources){.evict = evict};
}

void sources_close(node *node) {
    rope_free(&node->sources->effects);
    free(node->sources);
}

void sources_trim(node *node) {
    buffer_trim(&node->sources->effects.own, SPARE_BUFFER);
    EACH_REPLICA (replica, node)
        buffer_trim(&replica->backlog.bytes, SPARE_BUFFER / node->replica_count);
}

rope *source_effects(node *node, const replica *replica) {
    return replica->feed_count ? &node->sources->effects : NULL;
}

bool source_has_snapshots_due(const node *node) {
    return node->sources->snapshots_due;
}

uint64_t source_snapshot_bytes(const node *node) {
    return node->sources->snapshot_bytes;
}

bool source_has_full_follower(const replica *replica) {
    EACH_FEED (feed, replica)
        if (feed->is_full)
            return true;
    return false;
}

bool source_has_stuck_follower(const replica *replica) {
    EACH_FEED (feed, replica)
        if (feed->is_stuck)
            return true;
    return false;
}

bool source_awaits_retry(const replica *replica) {
    EACH_FEED (feed, replica)
        if (feed->state == FEED_IDLE)
            return true;
    return false;
}

static message compose(const node *node, const replica *replica, frame_type type) {
    return (message){
        .type = type,
        .flags = vnode_primary(replica->entry) == node->id ? MESSAGE_FROM_PRIMARY : 0,
        .position = replica->entry->span.last,
        .version = replica->entry->version,
        .sequence = replica->sequence,
        .stamp = node->steady,
        .stable = replica->backlog_floor,
    };
}

static void send_empty(node *node, const replica *replica, feed *feed, frame_type type) {
    message empty = compose(node, replica, type);
    message_put(channel_output(node, feed->channel), &empty);
    feed->probed_at = node->now;
}

static void send_with_body(node *node, const feed *feed, const message *head, rope *body) {
    buffer *out = channel_output(node, feed->channel);
    frame_end_before(out, message_begin(out, head), rope_size(body));
    if (rope_is_plain(body))
        buffer_append_slice(out, buffer_slice(&body->own));
    else
        node->io.send(feed->channel->handle, body, false);
}

static void set_state(feed *feed, feed_state state) {
    snapshot_end(feed->snapshot);
    feed->snapshot = NULL;
    feed->state = state;
}

static void offer(node *node, const replica *replica, feed *feed) {
    feed->channel = channel_to(node, feed->copy.node, replica->entry->version);
    set_state(feed, FEED_OFFERED);
    feed->marker_sent = false;
    send_empty(node, replica, feed, FRAME_OFFER);
}

static void disconnect(feed *feed, feed_state state) {
    set_state(feed, state);
    feed->channel = NULL;
    feed->is_full = feed->is_stuck = feed->hidden_full = false;
}

static void go_live(node *node, const replica *replica, feed *feed) {
    buffer *out = channel_output(node, feed->channel);
    message advance = compose(node, replica, FRAME_ADVANCE);
    size_t start = message_begin(out, &advance);
    put_u64(out, dataset_version_clock(node->data));
    frame_end(out, start);
    set_state(feed, FEED_LIVE);
}

/* The marker follows the last reply, so the old primary never leaves a client in doubt. */
static void send_marker_when_done(node *node, replica *replica) {
    if (replica->entry->phase != VNODE_HANDOVER || replica_is_serving(node, replica) ||
        replica->committed < replica->sequence || read_leases_hold_marker(node, replica))
        return;
    EACH_FEED (feed, replica) {
        if (feed->copy.node == vnode_primary(replica->entry) && feed->state == FEED_LIVE &&
            !feed->marker_sent) {
            send_empty(node, replica, feed, FRAME_MARKER);
            feed->marker_sent = true;
        }
    }
}

static void commit(const node *node, replica *replica) {
    uint64_t copied = quorum_committed(node, replica),
             revoked = read_leases_committed(node, replica);
    replica->committed = MAX(replica->committed, MIN(copied, revoked));
}

static void recount(node *node, replica *replica) {
    commit(node, replica);
    replica_trim_backlog(replica, quorum_stable(replica));
}

void source_proceed(node *node, replica *replica) {
    recount(node, replica);
    if (!replica->confirmed && quorum_confirms(node, replica))
        replica->confirmed = node->news = true;
    send_marker_when_done(node, replica);
}

void source_start(node *node, replica *replica) {
    const vnode *entry = replica->entry;
    replica->is_source = true;
    replica->confirm_at = replica->wide_sequence = replica->sequence;
    node->sources->sequence = MAX(node->sources->sequence, replica->sequence);
    for (unsigned i = 0; i < entry->copy_count; i++) {
        if (entry->copies[i].node == node->id)
            continue;
        feed *added = &replica->feeds[replica->feed_count++];
        *added = (feed){.copy = entry->copies[i], .heard_at = node->now};
        offer(node, replica, added);
    }
    recount(node, replica);
    replica->confirmed = quorum_confirms(node, replica);
}

void source_stop(replica *replica) {
    EACH_FEED (feed, replica)
        set_state(feed, FEED_IDLE);
    replica->is_source = replica->confirmed = false;
    replica->feed_count = 0;
    replica->stalled = 0;
}

/* The second copy: what the snapshot has yet to reach, it will bring as it is then. */
static void send_changes(node *node, const feed *feed, const message *head) {
    rope *changes = snapshot_changes(feed->snapshot);
    if (rope_size(changes) > 0)
        send_with_body(node, feed, head, changes);
    rope_clear(changes);
}

void source_publish(node *node, replica *replica, bool wide) {
    bool breaks_leases = read_leases_are_broken(node);
    if (rope_size(&node->sources->effects) == 0 && !breaks_leases)
        return;
    replica->sequence = ++node->sources->sequence;
    if (breaks_leases)
        read_leases_revoke(node, replica);
    if (wide)
        replica->wide_sequence = replica->sequence;
    message effects = compose(node, replica, FRAME_EFFECTS);
    EACH_FEED (feed, replica) {
        if (feed->state == FEED_FILLING)
            send_changes(node, feed, &effects);
        else if (feed->state == FEED_LIVE)
            send_with_body(node, feed, &effects, &node->sources->effects);
    }
    if (quorum_stable(replica) < replica->sequence)
        frame_queue_push(&replica->backlog,
                         (queued_frame){.sequence = replica->sequence, .time = node->now},
                         &node->sources->effects);
    else
        replica->backlog_floor = replica->sequence;
    rope_clear(&node->sources->effects);
    commit(node, replica);
}

static void send_backlog(node *node, const replica *replica, const feed *feed, uint64_t after) {
    message effects = compose(node, replica, FRAME_EFFECTS);
    EACH_FRAME (entry, &replica->backlog) {
        if (entry->sequence <= after)
            continue;
        effects.sequence = entry->sequence;
        rope plain;
        send_with_body(node, feed, &effects, queued_body(entry, &plain));
    }
}

static void take_progress(node *node, replica *replica, feed *feed, const message *message) {
    if (!(message->flags & MESSAGE_COMPLETE) || message->sequence > replica->sequence)
        return;
    if (feed->copy.state == COPY_JOINING && !feed->required) {
        /* It has the snapshot. Later writes wait for it; earlier ones are on their way. */
        feed->required = true;
        replica->confirm_at = replica->sequence;
    }
    if (message->sequence > feed->acked)
        replica->advanced_at = node->now;
    feed->attested = true;
    feed->acked = message->sequence;
    lease_renew_by_follower(node, feed, message->stamp);
}

static snapshot_limits limits_of_snapshot(const node *node) {
    size_t unit = node->io.queue_unit, limit = node->identity.memory_limit;
    size_t room = SNAPSHOT_UNITS * unit + limit / SNAPSHOT_SHARE;
    return (snapshot_limits){unit / SNAPSHOT_PARTS_PER_UNIT, room, limit + room};
}

static void attach(node *node, replica *replica, feed *feed, const message *message) {
    if ((message->flags & MESSAGE_COMPLETE) && message->sequence >= replica->backlog_floor &&
        message->sequence <= replica->sequence) {
        send_backlog(node, replica, feed, message->sequence);
        go_live(node, replica, feed);
        take_progress(node, replica, feed, message);
    } else if (feed->copy.state == COPY_JOINING && !feed->required) {
        feed->state = FEED_FILLING;
        feed->snapshot = snapshot_begin(dataset_snapshots(node->data), replica->entry->span,
                                        limits_of_snapshot(node));
        send_empty(node, replica, feed, FRAME_BEGIN);
        node->sources->snapshots_due = true;
    } else {
        /* A snapshot would clear a copy that the master counts on. The master drops it first. */
        disconnect(feed, FEED_LOST);
    }
}

static void take_excess(node *node, replica *replica, feed *feed, const message *ack) {
    bool awaits_room = ack->excess > 0 && (ack->flags & MESSAGE_AWAITS_ROOM);
    feed->is_full = awaits_room || ack->excess > EXCESS_LIMIT;
    feed->hidden_full = ack->flags & MESSAGE_HIDDEN_FULL;
    bool is_exhausted = ack->flags & MESSAGE_EXHAUSTED;
    feed->is_stuck &= ack->excess > 0 && !awaits_room && is_exhausted;
    if (ack->excess == 0 || awaits_room || ack->sequence < feed->evicted_through)
        return;
    feed->is_stuck = !node->sources->evict(node, replica, ack->excess) && is_exhausted;
    feed->evicted_through = replica->sequence;
}

bool source_receive(node *node, replica *replica, channel *channel, const message *message) {
    EACH_FEED (feed, replica) {
        if (feed->channel != channel)
            continue;
        if (feed->state == FEED_OFFERED) {
            if (message->type != FRAME_ATTACH)
                return false;
            attach(node, replica, feed, message);
        } else if (message->type == FRAME_DETACH) {
            offer(node, replica, feed);
        } else if (message->type == FRAME_ACK) {
            if (feed->state == FEED_LIVE)
                take_progress(node, replica, feed, message);
            take_excess(node, replica, feed, message);
        }
        feed->heard_at = node->now;
        source_proceed(node, replica);
        return true;
    }
    return false;
}

void source_channel_closed(node *node, replica *replica, const channel *channel) {
    EACH_FEED (feed, replica) {
        if (feed->channel != channel)
            continue;
        disconnect(feed, FEED_IDLE);
        feed->retry_at = node->now + node->ring->settings.failure_timeout / 40;
        node_tick_soon(node);
    }
}

/* A connection that carries nothing closes itself, so an attached feed is never stalled. */
static bool is_stalled(const node *node, const feed *feed) {
    if (feed->state == FEED_FILLING || feed->state == FEED_LIVE)
        return false;
    return feed->state == FEED_LOST ||
           node->now - feed->heard_at > silence_limit(&node->ring->settings);
}

/* Writes that a quorum has acknowledged do not wait on a backlog for a copy that is gone. */
static bool is_dead_weight(const node *node, const replica *replica, const feed *feed) {
    return feed->acked < replica->committed && replica->entry->phase == VNODE_SERVING &&
           !quorum_allows_write(node, replica);
}

void source_tick(node *node, replica *replica) {
    member_id stalled = 0;
    EACH_FEED (feed, replica) {
        /* An offer may be waiting behind a large value, on a connection that is still moving. */
        if (feed->state == FEED_OFFERED && feed->channel->answered &&
            node->io.unsent(feed->channel->handle) >= LARGE_SIZE)
            feed->heard_at = node->now;
        if (is_stalled(node, feed)) {
            /* The master acts on one name at a time, and has acted on those that are leaving. */
            stalled = feed->copy.state == COPY_LEAVING ? stalled : feed->copy.node;
            if (is_dead_weight(node, replica, feed))
                disconnect(feed, FEED_LOST);
        }
        if (feed->state == FEED_IDLE && node->now >= feed->retry_at)
            offer(node, replica, feed);
        if (!feed->channel)
            continue;
        feed->channel->used_at = node->now;
        if (feed->state != FEED_OFFERED &&
            node->now - feed->probed_at > ring_heartbeat_interval(node->ring) / 2)
            send_empty(node, replica, feed, FRAME_PROBE);
    }
    node->news |= stalled && stalled != replica->stalled;
    replica->stalled = stalled;
    source_proceed(node, replica);
}

/* How many bytes --migration-rate allows now. A slice may overdraw, by the size of an item. */
static int64_t snapshot_allowance(node *node) {
    int64_t rate = (int64_t)MIN(node->ring->settings.migration_rate, INT32_MAX);
    if (rate == 0)
        return SNAPSHOT_SLICE;
    int64_t earned = rate * MIN(node->now - node->sources->allowance_at, 1000) / 1000;
    if (earned > 0) {
        node->sources->snapshot_allowance =
            MIN(node->sources->snapshot_allowance + earned, rate / 20 + 1);
        node->sources->allowance_at = node->now;
    }
    return MIN(node->sources->snapshot_allowance, (int64_t)SNAPSHOT_SLICE);
}

typedef struct {
    node *node;
    const feed *feed;
    message head;
} snapshot_target;

static void send_snapshot_part(void *context, rope *effects) {
    const snapshot_target *target = context;
    node *node = target->node;
    size_t size = rope_size(effects);
    send_with_body(node, target->feed, &target->head, effects);
    rope_clear(effects);
    node->sources->snapshot_bytes += size;
    if (node->ring->settings.migration_rate)
        node->sources->snapshot_allowance -= (int64_t)size;
}

static void send_slice(node *node, replica *replica, feed *feed, size_t budget, bool gently) {
    if (gently)
        budget = MIN(budget, MAX(GENTLE_SLICE, replica->load.bytes / GENTLE_DURATION));
    snapshot_target target = {node, feed, compose(node, replica, FRAME_SNAPSHOT)};
    rope *effects = &node->sources->effects;
    arc span = replica->entry->span;
    if (snapshot_is_urgent(feed->snapshot))
        replica->advanced_at = node->now;
    bool done = snapshot_continue(feed->snapshot, budget, effects);
    send_snapshot_part(&target, effects);
    if (!done)
        return;
    /* Reply records are few, and most are gone within a moment, so they go at once and last. */
    records_snapshot(dataset_records(node->data), span, effects, send_snapshot_part, &target);
    go_live(node, replica, feed);
}

millis source_send_snapshots(node *node, bool gently) {
    enum {
        RATE_LIMIT_PAUSE = 5
    };
    node->sources->snapshots_due = false;
    for (size_t tried = 0; tried < node->replica_count; tried++) {
        replica *turn = &node->replicas[node->sources->snapshot_turn++ % node->replica_count];
        EACH_FEED (feed, turn) {
            if (feed->state != FEED_FILLING)
                continue;
            node->sources->snapshots_due = true;
            if (node->io.unsent(feed->channel->handle) > SNAPSHOT_UNSENT_LIMIT)
                continue;
            bool is_urgent = snapshot_is_urgent(feed->snapshot);
            int64_t allowance = is_urgent ? (int64_t)SNAPSHOT_SLICE : snapshot_allowance(node);
            if (allowance <= 0) {
                node->sources->snapshot_turn--;
                return RATE_LIMIT_PAUSE;
            }
            int64_t unspent = node->sources->snapshot_allowance;
            send_slice(node, turn, feed, (size_t)allowance, gently && !is_urgent);
            if (is_urgent)
                node->sources->snapshot_allowance = unspent;
            return 0;
        }
    }
    return -1;
}
