#include "childnode/replication/sink.h"

#include "childnode/replication/lease.h"
#include "childnode/replication/source.h"
#include "common/base/alloc.h"

#define SPARE_BUFFER (256 * KIB)

struct sinks {
    sink_gauge *gauge;
    bool acks_due;
    rope effects; /* on their way into a backlog */
};

void sinks_open(node *node, sink_gauge *gauge) {
    node->sinks = xmalloc(sizeof *node->sinks);
    *node->sinks = (struct sinks){.gauge = gauge};
}

void sinks_close(node *node) {
    rope_free(&node->sinks->effects);
    free(node->sinks);
}

static void answer(node *node, replica *replica, channel *channel, frame_type type) {
    sink_pressure pressure = node->sinks->gauge(node, replica);
    message reply = {
        .type = type,
        .flags = (replica->complete ? MESSAGE_COMPLETE : 0) |
                 (pressure.awaits_room ? MESSAGE_AWAITS_ROOM : 0) |
                 (pressure.hidden_full ? MESSAGE_HIDDEN_FULL : 0) |
                 (pressure.is_exhausted ? MESSAGE_EXHAUSTED : 0),
        .position = replica->entry->span.last,
        .version = replica->entry->version,
        .sequence = replica->sequence,
        .stamp = replica->stamp,
        .excess = pressure.excess,
    };
    message_put(channel_output(node, channel), &reply);
    replica->told_of_excess = reply.excess > 0;
    lease_vouch(node, replica);
}

static void acknowledge(node *node, replica *replica) {
    replica->ack_due = false;
    if (replica->upstream)
        answer(node, replica, replica->upstream, FRAME_ACK);
}

void sinks_acknowledge(node *node) {
    if (!node->sinks->acks_due)
        return;
    node->sinks->acks_due = false;
    EACH_REPLICA (replica, node)
        if (replica->ack_due)
            acknowledge(node, replica);
}

bool sink_tick(node *node, replica *replica, bool is_full) {
    if (replica->told_of_excess || (is_full && replica->upstream))
        acknowledge(node, replica);
    return replica->told_of_excess;
}

void sink_channel_closed(replica *replica, const channel *channel) {
    if (replica->upstream == channel)
        replica->upstream = NULL;
}

static void clear(node *node, replica *replica) {
    dataset_drop(node->data, replica->entry->span);
    frame_queue_free(&replica->backlog);
    replica->complete = replica->filling = false;
    replica->victims = VICTIMS_UNKNOWN;
    node->chores_due = true;
}

static void take_offer(node *node, replica *replica, channel *channel, const message *offer) {
    if (replica->entry->phase == VNODE_HANDOVER) {
        bool from_primary = offer->flags & MESSAGE_FROM_PRIMARY;
        if (replica->handed_over && !from_primary)
            return;
        replica->handed_over = from_primary;
    }
    source_stop(replica);
    replica->upstream = channel;
    replica->filling = false;
    replica->stamp = offer->stamp;
    answer(node, replica, channel, FRAME_ATTACH);
}

static void keep_in_backlog(node *node, replica *replica, const message *message) {
    rope *effects = &node->sinks->effects;
    rope_append(effects, message->body, message->source);
    frame_queue_push(&replica->backlog,
                     (queued_frame){.sequence = message->sequence, .time = node->now}, effects);
    rope_clear(effects);
    buffer_trim(&effects->own, SPARE_BUFFER);
}

static void apply(node *node, replica *replica, const message *message) {
    if ((!replica->complete && !replica->filling) ||
        !dataset_apply(node->data, message->body, message->source, replica->entry->span,
                       replica->filling)) {
        /* This copy differs from the source's. Saying so gets it replaced. */
        clear(node, replica);
        answer(node, replica, replica->upstream, FRAME_DETACH);
        replica->upstream = NULL;
        node->news = true;
        return;
    }
    replica->sequence = message->sequence;
    replica->victims = VICTIMS_UNKNOWN;
    /* With no third copy, there is none that this one could ever have to catch up. */
    if (replica->complete && replica->entry->copy_count > 2 && message->stable < message->sequence)
        keep_in_backlog(node, replica, message);
    else
        replica->backlog_floor = message->sequence;
}

static void advance(node *node, replica *replica, const message *message) {
    decoder body = {.rest = message->body};
    dataset_observe_version(node->data, take_u64(&body));
    replica->sequence = message->sequence;
    if (!replica->filling)
        return;
    replica->filling = false;
    replica->complete = true;
    replica->backlog_floor = message->sequence;
}

static void take_over(node *node, replica *replica, const message *marker) {
    const vnode *entry = replica->entry;
    if (entry->phase != VNODE_HANDOVER || vnode_primary(entry) != node->id || !replica->complete ||
        replica->sequence != marker->sequence)
        return;
    replica->upstream = NULL;
    replica->handed_over = node->news = true;
    replica->pause = node->now - replica->changed_at;
    replica->committed = replica->sequence;
    replica->load = dataset_measure(node->data, entry->span, false);
    source_start(node, replica);
}

void sink_receive(node *node, replica *replica, channel *channel, const message *message) {
    if (replica_is_serving(node, replica) || replica->entry->phase == VNODE_FENCED)
        return;
    if (message->type == FRAME_OFFER) {
        take_offer(node, replica, channel, message);
        return;
    }
    if (channel != replica->upstream) {
        /* A late OFFER on a dead connection can displace the live one. This heals that. */
        if (message->type == FRAME_PROBE)
            answer(node, replica, channel, FRAME_DETACH);
        return;
    }
    replica->stamp = message->stamp;
    replica->ack_due = node->sinks->acks_due = true;
    replica_trim_backlog(replica, message->stable);
    switch (message->type) {
    case FRAME_BEGIN:
        clear(node, replica);
        replica->filling = true;
        break;
    case FRAME_SNAPSHOT:
    case FRAME_EFFECTS:
        apply(node, replica, message);
        break;
    case FRAME_ADVANCE:
        advance(node, replica, message);
        break;
    case FRAME_MARKER:
        take_over(node, replica, message);
        break;
    default:
        break;
    }
}
