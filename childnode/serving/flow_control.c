#include "childnode/serving/flow_control.h"

#include "childnode/serving/replies.h"
#include "common/base/alloc.h"

#define BASE_ALLOWANCE (12 * MIB)

/* One link's large requests. */
struct link_flow {
    size_t asked, granted, waiting;
    uint64_t asked_ticket;
    millis granted_at; /* or when those behind it last heard that it is under way */
};

struct flow_control {
    uint64_t last_ask;
    bool grants_due;
    struct {
        const channel *channel; /* NULL if nobody waits */
        uint32_t client;
    } next_reply;    /* who has the room for a large reply first */
    size_t outgoing; /* at the last tick */
    millis outgoing_moved_at;
};

void flow_open(node *node) {
    node->flow = xcalloc(1, sizeof *node->flow);
}

void flow_close(node *node) {
    free(node->flow);
}

static void attach(channel *channel) {
    if (!channel->flow)
        channel->flow = xcalloc(1, sizeof *channel->flow);
}

void flow_forget_channel(node *node, channel *channel) {
    free(channel->flow);
    channel->flow = NULL;
    node->flow->grants_due = true;
}

void flow_note_arrival(node *node, channel *channel) {
    attach(channel);
    channel->flow->granted = 0;
    node->flow->grants_due = true;
}

void flow_note_queued(channel *channel, size_t size) {
    attach(channel);
    channel->flow->waiting += size;
}

void flow_note_dequeued(node *node, channel *channel, size_t size) {
    channel->flow->waiting -= size;
    node->flow->grants_due = true;
}

millis flow_replies_moved_at(const node *node) {
    return node->flow->outgoing_moved_at;
}

static size_t allowance(const node *node) {
    return BASE_ALLOWANCE + node->identity.memory_limit / 16;
}

static bool is_heard(const node *node, const channel *link) {
    return link->is_link && node->now - link->heard_at <= silence_limit(&node->ring->settings);
}

void flow_take_ask(node *node, channel *channel, size_t size) {
    attach(channel);
    if (size == 0)
        channel->flow->granted = 0;
    channel->flow->asked = size;
    channel->flow->asked_ticket = ++node->flow->last_ask;
    node->flow->grants_due = true;
}

/* The link that has waited longest, of those whose last large request has arrived. */
static channel *next_asker(const node *node, size_t *incoming) {
    channel *first = NULL;
    EACH_CHANNEL (each, node) {
        if (!each->flow)
            continue;
        *incoming += is_heard(node, each) ? each->flow->granted + each->flow->waiting : 0;
        if (each->flow->asked && !each->flow->granted &&
            (!first || each->flow->asked_ticket < first->flow->asked_ticket))
            first = each;
    }
    return first;
}

void flow_grant(node *node) {
    if (!node->flow->grants_due)
        return;
    node->flow->grants_due = false;
    for (;;) {
        size_t incoming = 0;
        channel *asker = next_asker(node, &incoming);
        if (!asker || (incoming > 0 && incoming + asker->flow->asked > allowance(node)))
            return;
        asker->flow->granted = asker->flow->asked;
        asker->flow->granted_at = node->now;
        asker->flow->asked = 0;
        frame_put_empty(channel_output(node, asker), FRAME_GRANT);
    }
}

void flow_report_progress(node *node) {
    EACH_CHANNEL (each, node)
        if (each->flow && each->flow->asked && is_heard(node, each))
            frame_put_empty(channel_output(node, each), FRAME_IN_LINE);
}

static size_t count_outgoing(const node *node) {
    size_t outgoing = 0;
    EACH_CHANNEL (each, node)
        outgoing += is_heard(node, each) ? node->io.unsent_pieces(each->handle) : 0;
    return outgoing + replies_large_bytes(node);
}

static bool has_next_reply(const node *node, const channel *channel, uint32_t client) {
    return node->flow->next_reply.channel == channel && node->flow->next_reply.client == client;
}

/* Nobody passes the first who waits, or smaller replies could keep a large one out for ever. */
size_t flow_reply_room(const node *node, const channel *channel, uint32_t client) {
    if (node->flow->next_reply.channel && !has_next_reply(node, channel, client))
        return LARGE_SIZE;
    size_t outgoing = count_outgoing(node);
    return outgoing == 0 ? SIZE_MAX
                         : MAX(allowance(node) - MIN(outgoing, allowance(node)), LARGE_SIZE);
}

bool flow_note_waiting(node *node, const channel *channel, uint32_t client, bool waits) {
    if (waits && !node->flow->next_reply.channel) {
        node->flow->next_reply.channel = channel;
        node->flow->next_reply.client = client;
    } else if (!waits && has_next_reply(node, channel, client)) {
        node->flow->next_reply.channel = NULL;
        return true;
    }
    return false;
}

void flow_tick(node *node) {
    size_t outgoing = count_outgoing(node);
    if (outgoing == 0 || outgoing != node->flow->outgoing)
        node->flow->outgoing_moved_at = node->now;
    node->flow->outgoing = outgoing;
    /* A balancer gives a grant back once its upload stands still. */
    EACH_CHANNEL (each, node) {
        if (each->flow && each->flow->granted && is_heard(node, each) &&
            node->now - each->flow->granted_at >= node->ring->settings.request_timeout / 8) {
            each->flow->granted_at = node->now;
            flow_report_progress(node);
        }
    }
    node->flow->grants_due = true;
}
