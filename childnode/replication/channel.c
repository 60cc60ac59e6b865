#include "childnode/replication/state.h"

#include "common/base/alloc.h"

static channel *channel_open(node *node) {
    channel *opened = xcalloc(1, sizeof *opened);
    LIST_INSERT_HEAD(&node->channels, opened, siblings);
    return opened;
}

channel *node_accept(node *node, void *handle, uint64_t token) {
    channel *earlier = LIST_FIRST(&node->channels);
    while (earlier && (earlier->peer || earlier->dialer != token))
        earlier = LIST_NEXT(earlier, siblings);
    if (earlier)
        channel_close(node, earlier);
    channel *accepted = channel_open(node);
    accepted->handle = handle;
    accepted->dialer = token;
    return accepted;
}

channel *channel_to(node *node, member_id peer, uint64_t version) {
    channel *found = LIST_FIRST(&node->channels);
    while (found && found->peer != peer)
        found = LIST_NEXT(found, siblings);
    if (!found) {
        found = channel_open(node);
        found->peer = peer;
        found->handle =
            node->io.dial(node->io.context, found, member_find(&node->ring->nodes, peer));
    }
    found->used_at = node->now;
    frame_share_ring(channel_output(node, found), node->ring, version, &found->known_version);
    return found;
}

void channel_share_ring(node *node, channel *channel) {
    if (node->ring)
        frame_share_ring(channel_output(node, channel), node->ring, node->ring->version,
                         &channel->known_version);
}

static void set_unreachable(node *node, member_id peer, bool unreachable) {
    member_list *list = &node->unreachable;
    if (unreachable == member_list_has(list, peer))
        return;
    node->news = true;
    if (unreachable)
        member_list_add(list, peer);
    else
        member_list_remove(list, peer);
}

void channel_heard(node *node, channel *channel) {
    if (channel->peer && !channel->answered)
        set_unreachable(node, channel->peer, false);
    channel->answered = true;
    channel->heard_at = node->now;
}

static void forget(node *node, channel *channel) {
    turns_forget_channel(node, channel);
    EACH_REPLICA (replica, node) {
        journal_forget_channel(&replica->replies, channel);
        source_channel_closed(node, replica, channel);
        if (replica->upstream == channel)
            replica->upstream = NULL;
    }
    LIST_REMOVE(channel, siblings);
    free(channel);
}

void node_channel_closed(node *node, channel *channel) {
    if (channel->peer && !channel->answered)
        set_unreachable(node, channel->peer, true);
    forget(node, channel);
}

void channel_close(node *node, channel *channel) {
    void *handle = channel->handle;
    forget(node, channel);
    node->io.close(handle);
}

/* No stream would try them again, since the master gives no copy to a node that is out of reach. */
static void redial_unreachable(node *node) {
    if (node->now < node->redial_at)
        return;
    node->redial_at = node->now + ring_heartbeat_interval(node->ring);
    for (size_t i = node->unreachable.count; i-- > 0;) {
        member_id id = node->unreachable.ids[i];
        const member *peer = member_find(&node->ring->nodes, id);
        if (!peer || peer->dead || peer->state == MEMBER_DRAINED) {
            set_unreachable(node, id, false);
            continue;
        }
        frame_put_empty(channel_output(node, channel_to(node, id, 0)), FRAME_PING);
    }
}

void channels_tick(node *node) {
    redial_unreachable(node);
    millis patience = node->ring->settings.failure_timeout / 2;
    for (channel *each = LIST_FIRST(&node->channels), *next; each; each = next) {
        next = LIST_NEXT(each, siblings);
        if (each->peer && node->now - each->used_at > patience)
            channel_close(node, each);
    }
}
