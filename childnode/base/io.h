/* How a child node reaches its connections. */
#pragma once

#include "common/protocol/frame.h"

typedef struct node node;

/* The node's end of a connection: a balancer's link, or a stream to or from another node. */
typedef struct channel channel;

/* What the node needs of its surroundings. None of these may call back into the node. */
typedef struct {
    /* Starts to connect, and returns the connection's handle, which takes output at once. */
    void *(*dial)(void *context, channel *channel, const member *peer);
    /* Closes a connection. The node has already forgotten its channel. */
    void (*close)(void *handle);
    /* Where to append bytes that are to be sent. */
    buffer *(*output)(void *handle);
    /* Appends large bytes to that, and may spare their copy. */
    void (*write)(void *handle, slice bytes);
    size_t (*unsent)(void *handle);
    /* Appends bytes, and shares those that are large. With `in_pieces` they are a whole frame,
     * which later ones may pass, and which unsent() leaves out. */
    void (*send)(void *handle, rope *bytes, bool in_pieces);
    size_t (*unsent_pieces)(void *handle);
    void *context;
    /* The limits on its queues count in this. A simulation makes it less than MIB, to fill them. */
    size_t queue_unit;
} node_io;
