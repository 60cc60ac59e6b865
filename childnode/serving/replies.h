/* A request's reply leaves at once, or waits until enough copies have everything that the request
 * could have seen. */
#pragma once

#include "childnode/replication/replica.h"
#include "common/protocol/reply.h"

void replies_open(node *node);
void replies_close(node *node);
/* Every copy is attached while the node holds it. Attaching it again does nothing. */
void replies_attach(replica *replica);
void replies_detach(replica *replica);

/* Whether its reply may leave at once. */
bool replies_read_is_settled(node *node, const replica *replica, const request *read);
/* Whether one more may wait. */
bool replies_have_room(const node *node, const replica *replica);

/* Append the values to this, and then conclude it, or clear it. */
rope *replies_begin(node *node, const request *request);
/* The same for a settled read, which is given a read lease if it can be. */
rope *replies_begin_leased(node *node, channel *channel, const request *read);
/* Sends it if it is `settled`, and else keeps it. `tail` is its last bytes. */
void replies_conclude(node *node, replica *replica, channel *channel, const request *request,
                      slice tail, bool settled);
/* A write's values are put together here first, so that its record can share them. */
rope *replies_write_values(node *node);
/* Begins and concludes a write's reply with those, and clears them. */
void replies_conclude_write(node *node, replica *replica, channel *channel, const request *write);
/* The same, but it tells only their size: they are to be fetched from the write's record. */
void replies_conclude_kept(node *node, replica *replica, channel *channel, const request *write,
                           uint32_t size);
/* Sends a request back unserved. */
void replies_decline(node *node, channel *channel, uint32_t id, outcome outcome, size_t reply_size);

/* Sends those that are committed. */
void replies_release(node *node, replica *replica);
/* Hands a former copy's replies to the present ones, or sends their requests back. */
void replies_rehome(node *node, const replica *former);
void replies_forget_channel(node *node, const channel *channel);

/* Gives back the memory that a burst took. */
void replies_trim(node *node);
/* Of the large ones that wait. */
size_t replies_large_bytes(const node *node);

typedef struct {
    uint64_t requests, moved, refused, repeats; /* since the start */
} reply_counts;

reply_counts replies_count(const node *node);
void replies_count_repeat(node *node);
