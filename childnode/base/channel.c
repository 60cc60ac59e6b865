#include "childnode/base/channel.h"

#include "common/base/alloc.h"

struct channels {
    LIST_HEAD(, channel) all;
    member_list unreachable;
    millis redial_at;
};

void channels_open(node *node) {
    node->channels = xcalloc(1, sizeof *node->channels);
}

void channels_close(node *node) {
    member_list_free(&node->channels->unreachable);
    free(node->channels);
}

channel *channels_first(const node *node) {
    return LIST_FIRST(&node->channels->all);
}

static channel *channel_open(node *node) {
    channel *opened = xcalloc(1, sizeof *opened);
    LIST_INSERT_HEAD(&node->channels->all, opened, siblings);
    return opened;
}

channel *channel_accept(node *node, void *handle, uint64_t dialer) {
    channel *accepted = channel_open(node);
    accepted->handle = handle;
    accepted->dialer = dialer;
    return accepted;
}

channel *channel_dialed_by(const node *node, uint64_t dialer) {
    EACH_CHANNEL (each, node)
        if (!each->peer && each->dialer == dialer)
            return each;
    return NULL;
}

void channel_free(channel *channel) {
    LIST_REMOVE(channel, siblings);
    free(channel);
}

channel *channel_to(node *node, member_id peer, uint64_t version) {
    channel *found = channels_first(node);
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
    member_list *list = &node->channels->unreachable;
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

void channel_failed(node *node, const channel *channel) {
    if (channel->peer && !channel->answered)
        set_unreachable(node, channel->peer, true);
}

bool channel_is_unused(const node *node, const channel *channel) {
    return channel->peer && node->now - channel->used_at > node->ring->settings.failure_timeout / 2;
}

const member_list *channels_unreachable(const node *node) {
    return &node->channels->unreachable;
}

/* No stream would try them again, since the master gives no copy to a node that is out of reach. */
void channels_redial_unreachable(node *node) {
    if (node->now < node->channels->redial_at)
        return;
    node->channels->redial_at = node->now + ring_heartbeat_interval(node->ring);
    for (size_t i = node->channels->unreachable.count; i-- > 0;) {
        member_id id = node->channels->unreachable.ids[i];
        const member *peer = member_find(&node->ring->nodes, id);
        if (!peer || peer->dead || peer->state == MEMBER_DRAINED) {
            set_unreachable(node, id, false);
            continue;
        }
        frame_put_empty(channel_output(node, channel_to(node, id, 0)), FRAME_PING);
    }
}
