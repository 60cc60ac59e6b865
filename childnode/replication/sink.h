/* The receiving end of a virtual node's stream. */
#pragma once

#include "childnode/replication/message.h"
#include "childnode/replication/replica.h"

/* What a follower tells its source of its memory. */
typedef struct {
    uint64_t excess;  /* this copy's share of the bytes over the limit */
    bool awaits_room; /* hold writes for that, rather than evict it */
    bool hidden_full;
    bool is_exhausted; /* no copy here has anything that may be evicted */
} sink_pressure;

typedef sink_pressure sink_gauge(const node *node, const replica *replica);

void sinks_open(node *node, sink_gauge *gauge);
void sinks_close(node *node);

/* A handover's marker makes the copy the source. */
void sink_receive(node *node, replica *replica, channel *channel, const message *message);
/* Once a turn, for all that it has received. */
void sinks_acknowledge(node *node);
/* Keeps the source up to date on its memory. True if it should be called again soon. */
bool sink_tick(node *node, replica *replica, bool is_full);
void sink_channel_closed(replica *replica, const channel *channel);
