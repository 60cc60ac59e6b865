/* The node's connections: balancers' links, and streams to and from other nodes. */
#pragma once

#include "childnode/base/context.h"

#include <sys/queue.h>

struct channel {
    LIST_ENTRY(channel) siblings;
    void *handle;
    uint64_t dialer;         /* the peer's token, if it dialed; else 0 */
    member_id peer;          /* if this node dialed it; else 0 */
    bool is_link;            /* a balancer has used it */
    uint64_t known_version;  /* see frame_share_ring() */
    uint64_t version_in_use; /* of its balancer's ring, as of the last ping */
    unsigned lease_holder;   /* read_leases.c's number for it, from 1; else 0 */
    millis used_at;          /* when a stream last needed it, if this node dialed it */
    bool answered;           /* a frame has come in on it */
    millis heard_at;
    struct link_flow *flow; /* flow_control.c's */
};

void channels_open(node *node);
/* Once none is left. */
void channels_close(node *node);

channel *channels_first(const node *node);
#define EACH_CHANNEL(each, node)                                                                   \
    for (struct channel *each = channels_first(node); each; each = LIST_NEXT(each, siblings))

channel *channel_accept(node *node, void *handle, uint64_t dialer);
/* NULL if that process has none. */
channel *channel_dialed_by(const node *node, uint64_t dialer);
/* Once the other parts have forgotten it. It does not close the connection. */
void channel_free(channel *channel);

static inline buffer *channel_output(node *node, channel *channel) {
    return node->io.output(channel->handle);
}
/* The stream connection to a peer, which has been sent a ring of at least `version`. */
channel *channel_to(node *node, member_id peer, uint64_t version);
void channel_share_ring(node *node, channel *channel);
/* A frame has come in. */
void channel_heard(node *node, channel *channel);
/* Its connection is gone, or never came about. */
void channel_failed(node *node, const channel *channel);
/* Whether this node dialed it, and no stream has needed it for a while. */
bool channel_is_unused(const node *node, const channel *channel);

/* The peers that it has dialed in vain. */
const member_list *channels_unreachable(const node *node);
void channels_redial_unreachable(node *node);
