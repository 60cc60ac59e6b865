/* A child node, with no I/O: rings, frames and the time go in; frames and heartbeats come out.
 *
 * It serves the virtual nodes that it is primary of, streams their changes to the other copies,
 * and takes the streams of the rest. docs/architecture.md explains the protocol. */
#pragma once

#include "childnode/base/io.h"
#include "childnode/commands/dataset.h"
#include "common/cluster/heartbeat.h"

/* The node borrows the dataset, which must be empty. */
node *node_new(const member_identity *identity, dataset *data, node_io io);
/* Closes every channel, and drops every item. */
void node_free(node *node);

/* Call this before any of the functions below. For a frame, the time must have been read after the
 * frame arrived: a process that was paused in between would otherwise trust a lapsed lease. */
void node_set_time(node *node, moment now);

/* Ignores a ring that does not supersede its own. */
void node_install_ring(node *node, ring *ring);
/* Borrowed; NULL before the first. */
ring *node_ring(const node *node);
/* Its id in that ring; 0 if it is not listed. */
member_id node_id(const node *node);

/* A connection from the process `token`. It replaces any earlier one, whose unread requests must
 * not run after those that follow them here. */
channel *node_accept(node *node, void *handle, uint64_t token);
void node_receive(node *node, channel *channel, const frame *frame);
/* Looks ahead at bytes that are about to be received, to have their items in the processor's cache.
 * Returns how many frames it looked at. */
size_t node_preview(const node *node, slice frames);
/* The connection is gone, or never came about. Frees the channel. */
void node_channel_closed(node *node, channel *channel);

/* Sends acknowledgements, and does one slice of each long job. Call it at the end of every turn
 * with input, and after the delay that it returns. */
millis node_work(node *node);
/* Some output has gone. Returns whether that is worth such a call. */
bool node_output_drained(node *node);

/* Whether the master should hear from it now, not at the next interval. */
bool node_has_news(const node *node);
/* The caller frees the heartbeat's arrays. */
void node_describe(node *node, heartbeat *beat);
/* The master answered a heartbeat that left at `asked`, by the steady clock. */
void node_answered(node *node, const heartbeat_answer *answer, millis asked);
/* Whether the master has retired it, and the balancers are done with it. */
bool node_may_exit(const node *node);

typedef struct {
    uint64_t requests, moved, refused, snapshot_bytes; /* since the start */
    uint64_t held, heavy_clients, backlog_bytes;       /* now */
    uint64_t follower_lag;                             /* in milliseconds */
    uint64_t repeats;                                  /* answered from a record, since the start */
    uint64_t record_bytes, hidden_bytes, hidden_limit;
    uint64_t lapsed_leases; /* since the start */
} node_totals;

node_totals node_count(const node *node);
