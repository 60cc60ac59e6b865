/* What a source may conclude from its sinks' acknowledgements. */
#pragma once

#include "childnode/replication/replica.h"

/* Whether the master may, by now, regard this copy as one that it could promote. */
bool quorum_counts(const feed *feed);

/* The last effects that enough copies have for a reply to leave. */
uint64_t quorum_committed(const node *node, const replica *replica);
/* The last that every copy has, so that the backlog can drop them. */
uint64_t quorum_stable(const replica *replica);
/* Whether the master may take the entry's change to its next step. */
bool quorum_confirms(const node *node, const replica *replica);
/* False while a further write would get too far ahead of the copies. */
bool quorum_allows_write(const node *node, const replica *replica);
/* After each write is published. A copy has to do the same work, and every later write waits behind
 * it there, so a source stays at most two strides of work ahead of what is committed. */
void quorum_note_work(replica *replica, size_t work);
