/* The primary's end of read leases (common/protocol/read_lease.h). To a write, a balancer that
 * holds its key is one more copy: it is not committed until that has let go, or its lease is over.
 *
 * When an entry gets another primary, nothing is revoked key by key. A balancer uses no answer from
 * before the entry's epoch, and every lease that a node gives follows its ring. So it is enough to
 * wait until each balancer has that ring, or for the length of a lease. In a handover the old
 * primary does, as it knows who has one. After a failover the new one waits for them all. */
#pragma once

#include "childnode/replication/replica.h"

void read_leases_open(node *node);
void read_leases_close(node *node);
void read_leases_forget_channel(node *node, const channel *channel);

/* Takes a FRAME_ASK_LEASE. */
void read_leases_renew(node *node, channel *channel, uint64_t stamp);
/* For a read whose reply leaves at once. Appends the lease_terms of its commands, if it is true. */
bool read_leases_grant(node *node, channel *channel, const request *read, buffer *terms);

static inline bool read_leases_are_broken(node *node) {
    return buffer_size(&dataset_leased_keys(node->data)->changed) > 0;
}

/* Revokes those, for the change that has just been given the replica's sequence number. */
void read_leases_revoke(node *node, const replica *replica);
/* Takes a FRAME_REVOKED. */
void read_leases_take_release(node *node, const channel *channel, uint64_t sequence);
/* The last of its changes that no balancer can contradict. */
uint64_t read_leases_committed(const node *node, const replica *replica);

/* It becomes the source, and another node may have given leases. It must not serve while
 * `leased_elsewhere_until` is set. */
void read_leases_await_all(node *node, replica *replica);
/* Whether the old primary of a handover must keep its marker back. */
bool read_leases_hold_marker(const node *node, const replica *replica);

/* Ends the waits that the time, or a balancer's ring, has made needless. Returns whether any that
 * the time will end are left. */
bool read_leases_review(node *node);

/* Since the start: the revocations that were not acknowledged in time. */
uint64_t read_leases_count_lapsed(const node *node);
