/* The sending end of a virtual node's streams: one feed for each other copy. */
#pragma once

#include "childnode/replication/message.h"
#include "childnode/replication/replica.h"

/* Removes about this many bytes, of which a follower has too many, and publishes that. False if
 * --evict leaves nothing to remove. */
typedef bool source_evictor(node *node, replica *replica, uint64_t bytes);

void sources_open(node *node, source_evictor *evict);
void sources_close(node *node);
/* Gives back the memory that a burst took. */
void sources_trim(node *node);

void source_start(node *node, replica *replica);
void source_stop(replica *replica);

/* Where a change to this copy puts its effects; NULL if no other copy needs them. */
rope *source_effects(node *node, const replica *replica);
/* After every change. Numbers those effects, sends and clears them, and revokes the read leases
 * that they break. Unless they are `wide`, they touch one position. */
void source_publish(node *node, replica *replica, bool wide);

/* After any of these, release the replies that are committed: the first says whether there can be
 * any. */
bool source_receive(node *node, replica *replica, channel *channel, const message *message);
void source_tick(node *node, replica *replica);
/* Acts on whatever the acknowledgements, and the read leases, now allow. */
void source_proceed(node *node, replica *replica);

void source_channel_closed(node *node, replica *replica, const channel *channel);
bool source_awaits_retry(const replica *replica);
/* Whether writes that need memory must wait for a follower. */
bool source_has_full_follower(const replica *replica);
/* Whether they must be refused for one. */
bool source_has_stuck_follower(const replica *replica);

bool source_has_snapshots_due(const node *node);
/* Sends a slice of one snapshot. Returns the delay until the next, or -1 if none can go. */
millis source_send_snapshots(node *node, bool gently);
uint64_t source_snapshot_bytes(const node *node); /* since the start */
