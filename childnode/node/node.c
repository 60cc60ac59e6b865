#include "childnode/node/node.h"

#include "childnode/heap/work.h"
#include "childnode/memory/policy.h"
#include "childnode/replication/follow_ring.h"
#include "childnode/replication/lease.h"
#include "childnode/replication/read_leases.h"
#include "childnode/replication/source.h"
#include "childnode/serving/flow_control.h"
#include "childnode/serving/load_sampler.h"
#include "childnode/serving/replies.h"
#include "childnode/serving/scheduler.h"
#include "childnode/serving/write_order.h"
#include "common/base/alloc.h"
#include "common/base/text.h"
#include "common/protocol/figures.h"

#define IDLE_TICK 500
#define RESTING_TICK 100
#define BUSY_WINDOW 50
/* A silent balancer keeps its reply records for this many request timeouts. */
#define RECORD_PATIENCE 3
/* A count of its keys is good for a millisecond for so many, which takes 1 % of its time at most.
 */
#define KEYS_PER_RESTING_MILLISECOND 30000

typedef struct {
    node node;         /* first, so that a pointer to it is one to the whole */
    millis retired_at; /* when the master first told it to exit; else 0 */
    millis aged_at;    /* when its reply records last were */

    millis sliced_at; /* when a long job last had a slice */
    bool is_busy;     /* it has lately served a request a millisecond, or more */
    uint64_t counted_requests;
    millis counted_at;

    node_figures figures;
    millis recount_at; /* its keys */
} whole_node;

/* Channels */

static void forget_channel(node *node, channel *channel) {
    scheduler_forget_channel(node, channel);
    flow_forget_channel(node, channel);
    replies_forget_channel(node, channel);
    read_leases_forget_channel(node, channel);
    EACH_REPLICA (replica, node) {
        source_channel_closed(node, replica, channel);
        sink_channel_closed(replica, channel);
    }
    channel_free(channel);
}

static void close_channel(node *node, channel *channel) {
    void *handle = channel->handle;
    forget_channel(node, channel);
    node->io.close(handle);
}

channel *node_accept(node *node, void *handle, uint64_t token) {
    channel *earlier = channel_dialed_by(node, token);
    if (earlier)
        close_channel(node, earlier);
    return channel_accept(node, handle, token);
}

void node_channel_closed(node *node, channel *channel) {
    channel_failed(node, channel);
    forget_channel(node, channel);
}

static void tend_channels(node *node) {
    channels_redial_unreachable(node);
    for (channel *each = channels_first(node), *next; each; each = next) {
        next = LIST_NEXT(each, siblings);
        if (channel_is_unused(node, each))
            close_channel(node, each);
    }
}

/* Life, time and rings */

node *node_new(const member_identity *identity, dataset *data, node_io io) {
    whole_node *whole = xcalloc(1, sizeof *whole);
    node *created = &whole->node;
    *created = (node){
        .identity = *identity,
        .data = data,
        .io = io,
        .replicas = xcalloc(0, sizeof(replica)),
        .random = identity->token,
    };
    channels_open(created);
    lease_open(created);
    read_leases_open(created);
    sources_open(created, memory_evict);
    sinks_open(created, memory_pressure);
    memory_open(created);
    replies_open(created);
    write_order_open(created);
    flow_open(created);
    scheduler_open(created);
    load_open(created);
    return created;
}

static void let_go(holdings *old) {
    for (size_t i = 0; i < old->count; i++) {
        replies_detach(&old->replicas[i]);
        write_order_detach(&old->replicas[i]);
    }
    holdings_free(old);
}

void node_free(node *node) {
    while (channels_first(node))
        close_channel(node, channels_first(node));
    let_go(&(holdings){node->ring, node->replicas, .count = node->replica_count});
    dataset_drop(node->data, WHOLE_RING);
    load_close(node);
    scheduler_close(node);
    flow_close(node);
    write_order_close(node);
    replies_close(node);
    memory_close(node);
    sinks_close(node);
    sources_close(node);
    read_leases_close(node);
    lease_close(node);
    channels_close(node);
    free(node);
}

/* Sends the replies that are committed, and has the held requests tried again. */
static void release(node *node, replica *replica) {
    replies_release(node, replica);
    scheduler_wake(node);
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

/* Commands that are one step cannot make way for a heartbeat, so they must end well before one is
 * missed. A slice of work takes under a millisecond. */
static dataset_settings settings_for_data(const node *node, const ring *ring) {
    const ring_settings *given = &ring->settings;
    return (dataset_settings){
        .hashing = hashing_of(given),
        .max_value = MIN(given->max_value, node->identity.memory_limit),
        .most_work = (size_t)given->failure_timeout / 2 * WORK_SLICE,
        .scripts = {given->script_timeout ? given->script_timeout : given->failure_timeout / 4,
                    given->script_memory ? given->script_memory : DEFAULT_SCRIPT_MEMORY},
        .evict = ring_evicts(ring),
        .list_is_one_value = ring->protocol < PROTOCOL_COLLECTIONS,
    };
}

void node_install_ring(node *node, ring *ring) {
    if (!ring_supersedes(ring, node->ring))
        return;
    dataset_configure(node->data, settings_for_data(node, ring));
    ((whole_node *)node)->recount_at = 0;
    holdings old = replicas_rebuild(node, ring);
    EACH_REPLICA (replica, node) {
        replies_attach(replica);
        write_order_attach(replica);
    }
    for (size_t i = 0; i < old.count; i++)
        replies_rehome(node, &old.replicas[i]);
    let_go(&old);
    EACH_REPLICA (replica, node) {
        nudge_predecessor(node, replica);
        release(node, replica);
    }
    if (read_leases_review(node))
        node_tick_soon(node);
    node->news = node->chores_due = true;
    scheduler_wake(node);
}

/* Frames */

static void receive_message(node *node, channel *channel, const frame *frame) {
    message message;
    if (!message_parse(frame, &message))
        return;
    replica *replica = replica_at(node, message.position);
    if (!replica || replica->entry->version != message.version) {
        channel_share_ring(node, channel);
    } else if (channel->peer) {
        if (source_receive(node, replica, channel, &message))
            release(node, replica);
    } else {
        bool was_source = replica->is_source;
        sink_receive(node, replica, channel, &message);
        if (replica->is_source && !was_source)
            release(node, replica);
    }
}

static void receive_watermark(node *node, const channel *channel, const frame *frame) {
    decoder in = {.rest = frame->payload};
    watermark mark = watermark_take(&in);
    if (in.failed)
        return;
    records_release(dataset_records(node->data), channel->dialer, mark);
    scheduler_wake(node);
}

static const node_figures *current_figures(node *node) {
    whole_node *whole = (whole_node *)node;
    dataset_totals totals = dataset_count(node->data);
    if (node->now >= whole->recount_at) {
        whole->recount_at = node->now + (millis)(totals.items / KEYS_PER_RESTING_MILLISECOND);
        whole->figures = (node_figures){0};
        EACH_REPLICA (replica, node)
            if (vnode_primary(replica->entry) == node->id)
                dataset_count_keys(node->data, replica->entry->span, whole->figures.databases);
    }
    whole->figures.memory_used = totals.memory_in_use;
    whole->figures.totals =
        (key_totals){totals.hits, totals.misses, totals.evictions, totals.expiries};
    return &whole->figures;
}

/* A balancer has let go of leases. */
static void proceed_past_leases(node *node) {
    EACH_REPLICA (replica, node) {
        if (replica->is_source &&
            (replica->committed < replica->sequence || replica->entry->phase == VNODE_HANDOVER)) {
            source_proceed(node, replica);
            replies_release(node, replica);
        }
    }
    scheduler_wake(node);
}

static void answer_ping(node *node, channel *channel, uint64_t ring_version) {
    if (ring_version > channel->version_in_use) {
        channel->version_in_use = ring_version;
        channel->known_version = MAX(channel->known_version, ring_version);
        read_leases_review(node);
        proceed_past_leases(node);
    }
    buffer *out = channel_output(node, channel);
    size_t start = frame_begin(out, FRAME_PONG);
    if (node->ring && node->ring->protocol >= PROTOCOL_COLLECTIONS)
        figures_put(out, current_figures(node));
    frame_end(out, start);
}

void node_receive(node *node, channel *channel, const frame *frame) {
    channel_heard(node, channel);
    channel->is_link |= frame->type == FRAME_REQUEST || frame->type == FRAME_PING;
    if (frame->type == FRAME_REQUEST) {
        scheduler_receive(node, channel, frame);
    } else if (frame->type >= FRAME_OFFER && frame->type <= FRAME_DETACH) {
        receive_message(node, channel, frame);
    } else if (frame->type == FRAME_PING) {
        answer_ping(node, channel, frame_u64(frame));
    } else if (frame->type == FRAME_ASK_LEASE) {
        read_leases_renew(node, channel, frame_u64(frame));
    } else if (frame->type == FRAME_REVOKED) {
        read_leases_take_release(node, channel, frame_u64(frame));
        proceed_past_leases(node);
    } else if (frame->type == FRAME_ABSORBED) {
        load_note_absorbed(node, frame->payload);
    } else if (frame->type == FRAME_ASK) {
        flow_take_ask(node, channel, frame_number(frame));
    } else if (frame->type == FRAME_RESUME) {
        scheduler_resume(node, channel, frame_number(frame));
    } else if (frame->type == FRAME_ECHO) {
        scheduler_take_echo(node, channel, frame_number(frame));
    } else if (frame->type == FRAME_WATERMARK) {
        receive_watermark(node, channel, frame);
    } else if (frame->type == FRAME_RING) {
        ring *newer = frame_take_ring(frame->payload, node->ring, &channel->known_version);
        if (newer)
            node_install_ring(node, newer);
        ring_release(newer);
    }
}

ALWAYS_INLINE database_key key_of(const frame *frame) {
    request request;
    message message;
    if (frame->type == FRAME_REQUEST && request_parse(frame->payload, &request))
        return request_first_argument(request.commands);
    if (frame->type == FRAME_EFFECTS && message_parse(frame, &message))
        return dataset_first_key(message.body);
    return (database_key){SLICE(""), 0};
}

size_t node_preview(const node *node, slice frames) {
    database_key keys[DATASET_PREFETCH_MOST];
    size_t count = 0;
    for (frame next; count < COUNT_OF(keys) && frame_parse(frames, &next) == FRAME_WHOLE;) {
        keys[count++] = key_of(&next);
        frames = slice_after(frames, FRAME_HEADER_SIZE + next.payload.size);
    }
    if (count > 1)
        dataset_prefetch(node->data, keys, count);
    return count;
}

/* Work */

static void age_records(node *node) {
    whole_node *whole = (whole_node *)node;
    millis elapsed = whole->aged_at ? node->now - whole->aged_at : 0;
    millis timeout = node->ring->settings.request_timeout;
    if (whole->aged_at && elapsed < MIN(timeout, ring_heartbeat_interval(node->ring)))
        return;
    whole->aged_at = node->now;
    memory_pass_on_watermarks(node);
    records_age(dataset_records(node->data), elapsed, RECORD_PATIENCE * timeout + elapsed);
}

static void tick(node *node) {
    bool awaits_leases = read_leases_review(node);
    millis longest = scheduler_count_queued(node) > 0 || awaits_leases ? BUSY_TICK : IDLE_TICK;
    millis delay = MIN(longest, ring_heartbeat_interval(node->ring));
    EACH_REPLICA (replica, node) {
        nudge_predecessor(node, replica);
        if (replica->is_source) {
            source_tick(node, replica);
            release(node, replica);
        }
        if (sink_tick(node, replica, memory_is_full(node)) || source_awaits_retry(replica))
            delay = MIN(delay, BUSY_TICK);
    }
    if (dataset_rest(node->data))
        delay = MIN(delay, RESTING_TICK);
    age_records(node);
    sources_trim(node);
    replies_trim(node);
    tend_channels(node);
    flow_tick(node);
    scheduler_tick(node);
    load_tick(node);
    node->chores_due = true;
    node->tick_at = node->now + delay;
}

/* A busy node gives long jobs one slice a millisecond, which leaves its processor, and a snapshot's
 * receiver's, mostly to requests. Once writes wait for the room that they make, speed comes first.
 */
static bool favours_requests(const node *node) {
    return ((const whole_node *)node)->is_busy && !memory_is_full(node);
}

static bool yields_to_requests(node *node) {
    whole_node *whole = (whole_node *)node;
    millis window = node->now - whole->counted_at;
    if (window >= BUSY_WINDOW) {
        uint64_t requests = replies_count(node).requests;
        whole->is_busy = requests - whole->counted_requests >= (uint64_t)window;
        whole->counted_requests = requests;
        whole->counted_at = node->now;
    }
    return favours_requests(node) && whole->sliced_at == node->now;
}

millis node_work(node *node) {
    if (!node->ring)
        return IDLE_TICK;
    if (node->now >= node->tick_at)
        tick(node);
    scheduler_run_round(node);
    flow_grant(node);
    memory_watch(node, memory_is_full(node) ? write_order_largest_growth(node) : 0);
    sinks_acknowledge(node);
    if (yields_to_requests(node) && (node->chores_due || source_has_snapshots_due(node)))
        return scheduler_has_round_due(node) ? 0 : 1;
    ((whole_node *)node)->sliced_at = node->now;
    if (node->chores_due)
        node->chores_due = memory_do_chores(node);
    millis snapshot =
        source_has_snapshots_due(node) ? source_send_snapshots(node, favours_requests(node)) : -1;
    if (snapshot == 0)
        scheduler_wake(node); /* for writes that wait behind a large collection */
    millis delay =
        node->chores_due || scheduler_has_round_due(node) ? 0 : node->tick_at - node->now;
    return snapshot >= 0 ? MIN(delay, snapshot) : delay;
}

bool node_output_drained(node *node) {
    scheduler_note_drained(node);
    return source_has_snapshots_due(node) || scheduler_has_round_due(node);
}

/* The master */

bool node_has_news(const node *node) {
    return node->news;
}

static copy_report describe_copy(node *node, replica *replica) {
    bool primary = vnode_primary(replica->entry) == node->id;
    replica->load = dataset_measure(node->data, replica->entry->span, primary);
    arc_load load = replica->load;
    if (primary)
        load.traffic = load_traffic(node, replica->entry->span);
    const held_write *held = write_order_first_held(replica);
    if (held)
        memory_count_waiting_write(node, replica, held->position, held->growth, &load);
    return (copy_report){
        .position = replica->entry->span.last,
        .version = replica->entry->version,
        .complete = replica->complete,
        .sequence = replica->sequence,
        .vouched_ago = lease_vouched_ago(node, replica),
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
        .memory_used = totals.memory_in_use,
        .hidden_bytes = dataset_hidden_bytes(node->data),
        .version_clock = dataset_version_clock(node->data),
        .activity = {replies_count(node).requests, totals.hits, totals.misses, totals.evictions},
        .copies = xcalloc(node->replica_count, sizeof(copy_report)),
    };
    EACH_REPLICA (replica, node)
        beat->copies[beat->copy_count++] = describe_copy(node, replica);
    load_describe(node, beat);
    const member_list *unreachable = channels_unreachable(node);
    for (size_t i = 0; i < unreachable->count; i++)
        member_list_add(&beat->unreachable, unreachable->ids[i]);
    node->news = false;
}

void node_answered(node *node, const heartbeat_answer *answer, millis asked) {
    if (!node->ring || node->ring->cluster != answer->cluster)
        return;
    whole_node *whole = (whole_node *)node;
    if (answer->retire && !whole->retired_at)
        whole->retired_at = node->now;
    dataset_observe_version(node->data, answer->version_clock);
    memory_expect_relief(node, answer->relief);
    if (node->ring->version >= answer->ring_version)
        lease_renew(node, asked);
    EACH_REPLICA (replica, node)
        release(node, replica);
}

/* A balancer closes its link to a drained node once it has every reply. To go before that would
 * leave a write that is still on its way in doubt. */
bool node_may_exit(const node *node) {
    const whole_node *whole = (const whole_node *)node;
    if (!whole->retired_at)
        return false;
    EACH_CHANNEL (each, node)
        if (each->is_link && node->now - whole->retired_at < node->ring->settings.failure_timeout)
            return false;
    return true;
}

node_totals node_count(const node *node) {
    reply_counts replies = replies_count(node);
    node_totals totals = {replies.requests, replies.moved, replies.refused,
                          .snapshot_bytes = source_snapshot_bytes(node)};
    totals.repeats = replies.repeats;
    totals.record_bytes = records_bytes(dataset_records(node->data));
    totals.hidden_bytes = dataset_hidden_bytes(node->data);
    totals.hidden_limit = memory_hidden_limit(node);
    totals.lapsed_leases = read_leases_count_lapsed(node);
    totals.held = scheduler_count_queued(node);
    totals.heavy_clients = scheduler_count_heavy(node);
    EACH_REPLICA (replica, node) {
        const queued_frame *oldest = frame_queue_front(&replica->backlog);
        totals.backlog_bytes += frame_queue_bytes(&replica->backlog);
        if (oldest && replica->is_source)
            totals.follower_lag = MAX(totals.follower_lag, (uint64_t)(node->now - oldest->time));
    }
    return totals;
}
