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

void node_channel_closed(node *node, channel *channel) {
    EACH_REPLICA (replica, node) {
        journal_forget_channel(&replica->held, channel);
        journal_forget_channel(&replica->replies, channel);
        source_channel_closed(node, replica, channel);
        if (replica->upstream == channel)
            replica->upstream = NULL;
    }
    LIST_REMOVE(channel, siblings);
    free(channel);
}

void channel_close(node *node, channel *channel) {
    void *handle = channel->handle;
    node_channel_closed(node, channel);
    node->io.close(handle);
}

void channels_close_unused(node *node) {
    millis patience = node->ring->settings.failure_timeout / 2;
    for (channel *each = LIST_FIRST(&node->channels), *next; each; each = next) {
        next = LIST_NEXT(each, siblings);
        if (each->peer && node->now - each->used_at > patience)
            channel_close(node, each);
    }
}
