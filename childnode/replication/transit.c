/* The memory of large requests and replies, which is bounded for the node as a whole.
 *
 * Each way has an allowance, and one message at a time may exceed it. A balancer asks before it
 * sends a large request, and a large reply is made only when there is room. What a silent balancer
 * holds is not counted, so that it stops nobody else. */
#include "childnode/replication/state.h"

#define BASE_ALLOWANCE (12 * MIB)

static size_t allowance(const node *node) {
    return BASE_ALLOWANCE + node->identity.memory_limit / 16;
}

static bool is_heard(const node *node, const channel *link) {
    return link->is_link && node->now - link->heard_at <= silence_limit(&node->ring->settings);
}

void transit_take_ask(node *node, channel *channel, size_t size) {
    if (size == 0)
        channel->granted = 0;
    channel->asked = size;
    channel->asked_ticket = ++node->last_ask;
    node->grants_due = true;
}

/* The link that has waited longest, of those whose last large request has arrived. */
static channel *next_asker(const node *node, size_t *incoming) {
    channel *first = NULL, *each;
    LIST_FOREACH (each, &node->channels, siblings) {
        *incoming += is_heard(node, each) ? each->granted + each->waiting : 0;
        if (each->asked && !each->granted && (!first || each->asked_ticket < first->asked_ticket))
            first = each;
    }
    return first;
}

void transit_grant(node *node) {
    node->grants_due = false;
    for (;;) {
        size_t incoming = 0;
        channel *asker = next_asker(node, &incoming);
        if (!asker || (incoming > 0 && incoming + asker->asked > allowance(node)))
            return;
        asker->granted = asker->asked;
        asker->granted_at = node->now;
        asker->asked = 0;
        frame_put_empty(channel_output(node, asker), FRAME_GRANT);
    }
}

void transit_report_progress(node *node) {
    channel *each;
    LIST_FOREACH (each, &node->channels, siblings)
        if (each->asked && is_heard(node, each))
            frame_put_empty(channel_output(node, each), FRAME_IN_LINE);
}

static size_t count_outgoing(const node *node) {
    size_t outgoing = 0;
    const channel *each;
    LIST_FOREACH (each, &node->channels, siblings)
        outgoing += is_heard(node, each) ? node->io.unsent_pieces(each->handle) : 0;
    EACH_REPLICA (replica, node)
        outgoing += replica->replies.large_bytes;
    return outgoing;
}

static bool has_next_reply(const node *node, const channel *channel, uint32_t client) {
    return node->next_reply.channel == channel && node->next_reply.client == client;
}

/* Nobody passes the first who waits, or smaller replies could keep a large one out for ever. */
size_t transit_reply_room(const node *node, const channel *channel, uint32_t client) {
    if (node->next_reply.channel && !has_next_reply(node, channel, client))
        return LARGE_SIZE;
    size_t outgoing = count_outgoing(node);
    return outgoing == 0 ? SIZE_MAX
                         : MAX(allowance(node) - MIN(outgoing, allowance(node)), LARGE_SIZE);
}

serve_verdict transit_await_room(node *node, size_t reply_size) {
    node->waits_for_output = true;
    return (serve_verdict){SERVE_HELD, reply_size, node->outgoing_moved_at};
}

void transit_note_waiting(node *node, const channel *channel, uint32_t client, bool waits) {
    if (waits && !node->next_reply.channel) {
        node->next_reply.channel = channel;
        node->next_reply.client = client;
    } else if (!waits && has_next_reply(node, channel, client)) {
        node->next_reply.channel = NULL;
        node->round_due = true;
    }
}

void transit_tick(node *node) {
    size_t outgoing = count_outgoing(node);
    if (outgoing == 0 || outgoing != node->outgoing)
        node->outgoing_moved_at = node->now;
    node->outgoing = outgoing;
    /* A balancer gives a grant back once its upload stands still. */
    channel *each;
    LIST_FOREACH (each, &node->channels, siblings) {
        if (each->granted && is_heard(node, each) &&
            node->now - each->granted_at >= node->ring->settings.request_timeout / 8) {
            each->granted_at = node->now;
            transit_report_progress(node);
        }
    }
    node->grants_due = true;
}
