#include "childnode/replication/state.h"

#include "common/base/alloc.h"
#include "common/base/text.h"

#define IDLE_TICK 500
#define BUSY_WINDOW 50
#define SPARE_BUFFER (256 * KIB)

node *node_new(const member_identity *identity, dataset *data, node_io io) {
    node *created = xmalloc(sizeof *created);
    *created = (node){
        .identity = *identity,
        .data = data,
        .io = io,
        .replicas = xcalloc(0, sizeof(replica)),
        .random = identity->token,
    };
    TAILQ_INIT(&created->queues);
    return created;
}

void node_free(node *node) {
    while (!LIST_EMPTY(&node->channels))
        channel_close(node, LIST_FIRST(&node->channels));
    EACH_REPLICA (replica, node)
        replica_free(replica);
    dataset_drop(node->data, WHOLE_RING);
    ring_release(node->ring);
    rope_free(&node->effects);
    rope_free(&node->reply);
    member_list_free(&node->unreachable);
    free(node->replicas);
    free(node);
}

void node_set_time(node *node, moment now) {
    /* After a pause its leases are older than its timers know. */
    if (now.steady - now.awake != node->steady - node->now) {
        node->news = true;
        node->tick_at = 0;
    }
    node->now = now.awake;
    node->steady = now.steady;
    node->wall = now.cluster;
}

ring *node_ring(const node *node) {
    return node->ring;
}

member_id node_id(const node *node) {
    return node->id;
}

/* The old primary may not have heard of the handover, and the master may be gone. */
static void nudge_predecessor(node *node, const replica *replica) {
    const vnode *entry = replica->entry;
    if (entry->phase == VNODE_HANDOVER && vnode_primary(entry) == node->id && !replica->handed_over)
        channel_to(node, entry->predecessor, entry->version);
}

void node_install_ring(node *node, ring *ring) {
    if (!ring_supersedes(ring, node->ring))
        return;
    dataset_configure(node->data, ring->settings.hash_seed,
                      MIN(ring->settings.max_value, node->identity.memory_limit));
    replicas_rebuild(node, ring);
    EACH_REPLICA (replica, node) {
        nudge_predecessor(node, replica);
        serve_release(node, replica);
    }
    node->news = node->chores_due = node->round_due = true;
}

static void receive_message(node *node, channel *channel, frame frame) {
    message message;
    if (!message_parse(frame, &message))
        return;
    replica *replica = replica_at(node, message.position);
    if (!replica || replica->entry->version != message.version)
        channel_share_ring(node, channel);
    else if (channel->peer)
        source_receive(node, replica, channel, &message);
    else
        sink_receive(node, replica, channel, &message);
}

void node_receive(node *node, channel *channel, frame frame) {
    channel_heard(node, channel);
    channel->is_link |= frame.type == FRAME_REQUEST || frame.type == FRAME_PING;
    if (frame.type == FRAME_REQUEST) {
        turns_receive(node, channel, frame);
    } else if (frame.type >= FRAME_OFFER && frame.type <= FRAME_DETACH) {
        receive_message(node, channel, frame);
    } else if (frame.type == FRAME_PING) {
        frame_put_empty(channel_output(node, channel), FRAME_PONG);
    } else if (frame.type == FRAME_ASK) {
        transit_take_ask(node, channel, frame_number(frame));
    } else if (frame.type == FRAME_RESUME) {
        turns_resume(node, channel, frame_number(frame));
    } else if (frame.type == FRAME_RING) {
        ring *newer = frame_take_ring(frame.payload, node->ring, &channel->known_version);
        if (newer)
            node_install_ring(node, newer);
        ring_release(newer);
    }
}

static slice key_of(frame frame) {
    request request;
    message message;
    if (frame.type == FRAME_REQUEST && request_parse(frame.payload, &request))
        return request_first_argument(&request);
    if (frame.type == FRAME_EFFECTS && message_parse(frame, &message))
        return dataset_first_key(message.body);
    return SLICE("");
}

size_t node_preview(const node *node, slice frames) {
    slice keys[DATASET_PREFETCH_MOST];
    size_t count = 0;
    for (frame next; count < COUNT_OF(keys) && frame_parse(frames, &next) == FRAME_WHOLE;) {
        keys[count++] = key_of(next);
        frames = slice_after(frames, FRAME_HEADER_SIZE + next.payload.size);
    }
    if (count > 1)
        dataset_prefetch(node->data, keys, count);
    return count;
}

static bool is_waiting(const replica *replica) {
    EACH_FEED (feed, replica)
        if (feed->state == FEED_IDLE)
            return true;
    return replica->told_of_excess;
}

static void tick(node *node) {
    millis longest = node->queued_requests > 0 ? BUSY_TICK : IDLE_TICK;
    millis delay = MIN(longest, ring_heartbeat_interval(node->ring));
    EACH_REPLICA (replica, node) {
        nudge_predecessor(node, replica);
        if (replica->is_source)
            source_tick(node, replica);
        if (replica->told_of_excess || (node->full_since && replica->upstream))
            sink_acknowledge(node, replica);
        if (is_waiting(replica))
            delay = MIN(delay, BUSY_TICK);
        buffer_trim(&replica->backlog.bytes, SPARE_BUFFER / node->replica_count);
        buffer_trim(&replica->replies.bytes, SPARE_BUFFER / node->replica_count);
    }
    buffer_trim(&node->effects.own, SPARE_BUFFER);
    buffer_trim(&node->reply.own, SPARE_BUFFER);
    channels_tick(node);
    transit_tick(node);
    turns_tick(node);
    node->chores_due = true;
    node->tick_at = node->now + delay;
}

static bool yields_to_requests(node *node) {
    millis window = node->now - node->counted_at;
    if (window >= BUSY_WINDOW) {
        node->is_busy = node->totals.requests - node->counted_requests >= (uint64_t)window;
        node->counted_requests = node->totals.requests;
        node->counted_at = node->now;
    }
    return node_favours_requests(node) && node->sliced_at == node->now;
}

millis node_work(node *node) {
    if (!node->ring)
        return IDLE_TICK;
    if (node->now >= node->tick_at)
        tick(node);
    turns_run_round(node);
    if (node->grants_due)
        transit_grant(node);
    memory_watch(node);
    if (node->acks_due) {
        node->acks_due = false;
        EACH_REPLICA (replica, node)
            if (replica->ack_due)
                sink_acknowledge(node, replica);
    }
    if (yields_to_requests(node) && (node->chores_due || node->snapshots_due))
        return node->round_due ? 0 : 1;
    node->sliced_at = node->now;
    if (node->chores_due)
        node->chores_due = memory_do_chores(node);
    millis snapshot = node->snapshots_due ? source_send_snapshots(node) : -1;
    millis delay = node->chores_due || node->round_due ? 0 : node->tick_at - node->now;
    return snapshot >= 0 ? MIN(delay, snapshot) : delay;
}

bool node_output_drained(node *node) {
    node->round_due |= node->waits_for_output;
    return node->snapshots_due || node->round_due;
}

bool node_has_news(const node *node) {
    return node->news;
}

static copy_report describe_copy(node *node, replica *replica) {
    bool primary = vnode_primary(replica->entry) == node->id;
    replica->load = dataset_measure(node->data, replica->entry->span, primary);
    arc_load load = replica->load;
    memory_count_waiting_write(node, replica, &load);
    return (copy_report){
        .position = replica->entry->span.last,
        .version = replica->entry->version,
        .complete = replica->complete,
        .sequence = replica->sequence,
        .vouched_ago = replica->vouched_at ? node->now - replica->vouched_at : INT32_MAX,
        .load = load,
        .confirmed = replica->confirmed,
        .stalled = replica->stalled,
        .pause = replica->pause,
    };
}

void node_describe(node *node, heartbeat *beat) {
    dataset_totals totals = dataset_count(node->data);
    *beat = (heartbeat){
        .identity = node->identity,
        .cluster = node->ring ? node->ring->cluster : 0,
        .ring_version = node->ring ? node->ring->version : 0,
        .items = totals.items,
        .memory_used = totals.memory_used - totals.garbage,
        .version_clock = dataset_version_clock(node->data),
        .activity = {node->totals.requests, totals.hits, totals.misses, totals.evictions},
        .copies = xcalloc(node->replica_count, sizeof(copy_report)),
    };
    EACH_REPLICA (replica, node)
        beat->copies[beat->copy_count++] = describe_copy(node, replica);
    for (size_t i = 0; i < node->unreachable.count; i++)
        member_list_add(&beat->unreachable, node->unreachable.ids[i]);
    node->news = false;
}

void node_answered(node *node, const heartbeat_answer *answer, millis asked) {
    if (!node->ring || node->ring->cluster != answer->cluster)
        return;
    if (answer->retire && !node->retired_at)
        node->retired_at = node->now;
    dataset_observe_version(node->data, answer->version_clock);
    node->relief_until = answer->relief ? node->now + node->ring->settings.failure_timeout : 0;
    if (node->ring->version >= answer->ring_version)
        node->master_lease_until = MAX(node->master_lease_until, asked + node_lease_length(node));
    EACH_REPLICA (replica, node)
        serve_release(node, replica);
}

/* A balancer closes its link to a drained node once it has every reply. To go before that would
 * leave a write that is still on its way in doubt. */
bool node_may_exit(const node *node) {
    if (!node->retired_at)
        return false;
    const channel *each;
    LIST_FOREACH (each, &node->channels, siblings)
        if (each->is_link && node->now - node->retired_at < node->ring->settings.failure_timeout)
            return false;
    return true;
}

node_totals node_count(const node *node) {
    node_totals totals = node->totals;
    totals.held = node->queued_requests;
    totals.heavy_clients = turns_count_heavy(node);
    EACH_REPLICA (replica, node) {
        const record *oldest = journal_front(&replica->backlog);
        totals.backlog_bytes += journal_bytes(&replica->backlog);
        if (oldest && replica->is_source)
            totals.follower_lag = MAX(totals.follower_lag, (uint64_t)(node->now - oldest->time));
    }
    return totals;
}
