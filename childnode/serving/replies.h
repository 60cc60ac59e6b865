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

/* Whether a reply may leave at once: after a write, and for a read. */
bool replies_all_committed(const replica *replica);
bool replies_read_is_settled(node *node, const replica *replica, const request *read);
/* Whether one more may wait. */
bool replies_have_room(const node *node, const replica *replica);

/* Append the values to this, and then conclude it, or clear it. */
rope *replies_begin(node *node, const request *request);
/* Sends it if it is `settled`, and else keeps it. `tail` is its last bytes. */
void replies_conclude(node *node, replica *replica, channel *channel, const request *request,
                      slice tail, bool settled);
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
    uint64_t requests, moved, refused; /* since the start */
} reply_counts;

reply_counts replies_count(const node *node);
