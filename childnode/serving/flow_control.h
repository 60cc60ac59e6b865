/* The memory of large requests and replies, which is bounded for the node as a whole.
 *
 * Each way has an allowance, and one message at a time may exceed it. A balancer asks before it
 * sends a large request, and a large reply is made only when there is room. What a silent balancer
 * holds is not counted, so that it stops nobody else. */
#pragma once

#include "childnode/base/channel.h"

void flow_open(node *node);
void flow_close(node *node);
void flow_forget_channel(node *node, channel *channel);
void flow_tick(node *node);

/* A large request is asked for, is granted, arrives, and may wait in a queue until it has run. */
void flow_take_ask(node *node, channel *channel, size_t size);
void flow_grant(node *node); /* once a turn */
void flow_note_arrival(node *node, channel *channel);
void flow_note_queued(channel *channel, size_t size);
void flow_note_dequeued(node *node, channel *channel, size_t size);
/* Tells those who wait for a grant that the requests before theirs are getting on. */
void flow_report_progress(node *node);

/* The largest reply that may be made for this client now. */
size_t flow_reply_room(const node *node, const channel *channel, uint32_t client);
/* Whether the client's first request waits for more. True if that gives others their turn. */
bool flow_note_waiting(node *node, const channel *channel, uint32_t client, bool waits);
/* When the replies that take up the room last got on. */
millis flow_replies_moved_at(const node *node);
