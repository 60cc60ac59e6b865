/* Staying within the memory limit: hold writes while the cluster grows, and evict when it cannot.
 *
 * Only a primary removes items, and it streams that, so that copies stay equal. A follower takes
 * whatever it is sent, and tells each primary its share of the excess. A primary with nothing of
 * its own to evict gets room in the same way, from the primaries that it follows. */
#pragma once

#include "childnode/replication/sink.h"

void memory_open(node *node);
void memory_close(node *node);

/* Whether the master says that room is coming, should this node fill up. */
void memory_expect_relief(node *node, bool is_likely);
/* Notes crossings of the overload threshold and the limit. `waiting` is the most that a held write
 * would add. */
void memory_watch(node *node, size_t waiting);
bool memory_is_full(const node *node);
size_t memory_spare(const node *node);

/* Whether a write that adds this much must wait for the cluster to grow. */
bool memory_holds_write(node *node, const replica *replica, size_t growth);
/* Adds a held write to `load` if it waits for room, so that the master plans for it too. */
void memory_count_waiting_write(const node *node, const replica *replica, uint32_t position,
                                size_t growth, arc_load *load);

typedef enum {
    ROOM_MADE,
    ROOM_UNFINISHED, /* one slice of work was not enough */
    ROOM_AWAITED,    /* only other nodes can evict what is here, and they are being told */
    ROOM_DENIED,     /* by --evict */
} room_outcome;

/* Evicts for a write. */
room_outcome memory_make_room(node *node, replica *target, size_t growth);

/* The most that hidden items may take. None is evicted, so past this no further one is made. */
uint64_t memory_hidden_limit(const node *node);
/* Whether every copy has room for one. */
bool memory_takes_hidden(const node *node, const replica *replica);
/* Whether a write must wait until its balancer has released some reply records. */
bool memory_holds_for_records(node *node, write_id id);
/* Whether too many replies wait to be fetched. Nothing tells which script would add another. */
bool memory_postpones_scripts(node *node);

/* The two ends of a follower's excess: it reports it, and its primary evicts it. */
sink_gauge memory_pressure;
bool memory_evict(node *node, replica *replica, uint64_t bytes);

/* Now and then: frees the reply records of followers that a balancer cannot reach. */
void memory_pass_on_watermarks(node *node);

/* A slice of expiry, eviction and tidying. True if more is due. */
bool memory_do_chores(node *node);
