/* An operation: one request to a node, from the moment it is made for a client until its result has
 * been delivered. It belongs to its client's session, or to a link if the client has gone
 * meanwhile. */
#pragma once

#include "balancer/routing/open_writes.h"
#include "common/base/clock.h"
#include "common/protocol/command.h"
#include "common/protocol/request.h"

typedef enum {
    OPERATION_QUEUED,
    OPERATION_SENT,
    OPERATION_SETTLED,
} operation_state;

typedef enum {
    FATE_ANSWERED,
    FATE_NOT_APPLIED, /* 503, or -TRYAGAIN */
    FATE_UNKNOWN,     /* 504, or -ERR outcome unknown */
} operation_fate;

#define FATE_NOT_APPLIED_TEXT "no node could serve this in time, and nothing was changed; try again"
#define FATE_UNKNOWN_TEXT                                                                          \
    "no node confirmed this write in time, so it may or may not have been applied"

#define OPERATION_NOTE_SIZE 48

typedef struct operation {
    /* Its maker's: */
    rope commands;    /* all for one position. The first one's key is never on loan by itself */
    uint8_t flags;    /* REQUEST_WRITES and REQUEST_GROWS */
    uint8_t protocol; /* the highest that they need */
    bool needs_node;  /* no lease is to answer it */
    int64_t started;  /* microseconds */
    void *owner;
    unsigned char note[OPERATION_NOTE_SIZE];

    operation_fate fate;
    buffer values;           /* the reply, if it is small and has to wait for its turn */
    kept_bytes large_values; /* or if it is large */

    /* Routing's: */
    operation_state state;
    struct operation *next;
    struct sender *sender; /* NULL once its session has closed */
    uint32_t id, client, position;
    size_t cost;       /* the memory that it takes, but for its reply */
    size_t link_cost;  /* what it counts against its link's budget */
    uint32_t needs;    /* the size that its reply is known to have; else 0 */
    uint32_t reserved; /* for its reply, in the budget */
    uint32_t room;     /* that the node is told of */
    uint64_t cluster;  /* whose seed gave the position */
    uint64_t version;  /* of the ring entry that it was last sent by */
    millis deadline;   /* 0 until its turn to be sent has come */
    millis expires;    /* when the attempt in flight is given up */
    millis rest_until; /* unless its entry changes first */
    millis wait_until; /* 0 unless it has already sat through another's timeout */
    open_write open;
    bool in_doubt;   /* a write that may have run, so that it is never called not applied */
    bool is_counted; /* towards its reads' heat */
    bool was_leased; /* and its answers have been kept, and can be used */
} operation;

static inline operation *operation_of(const open_write *write) {
    return (operation *)((char *)write - offsetof(operation, open));
}

static inline bool operation_writes(const operation *op) {
    return op->flags & REQUEST_WRITES;
}

static inline bool operation_is_large(const operation *op) {
    return rope_size(&op->commands) >= LARGE_SIZE;
}

static inline slice operation_values(const operation *op) {
    return op->large_values.source ? op->large_values.bytes : buffer_slice(&op->values);
}

/* For each of its commands. */
static inline void operation_note_command(operation *op, const command *what) {
    op->flags |= what->flags & (REQUEST_WRITES | REQUEST_GROWS);
    op->protocol = (uint8_t)MAX(op->protocol, command_protocol(what));
    op->needs_node |= !command_is_leasable(what);
}

/* Starts a command. Follow it with its arguments, in `op->commands`. */
static inline void operation_put_command(operation *op, const command *what, uint8_t database,
                                         uint32_t argument_count) {
    operation_note_command(op, what);
    request_put_command(&op->commands.own, what->id, database, argument_count);
}

/* Wraps its one command, which writes `key`, in a COMMAND_IDEMPOTENT. */
void operation_make_idempotent(operation *op, slice key, const char *name, uint64_t fingerprint);

/* The first key among `count` encoded arguments that begin at `offset`. */
slice operation_find_key(const command *what, const rope *commands, size_t offset, uint32_t count);
/* Where the key or cursor of the command at `offset` falls. */
uint32_t operation_locate(const rope *commands, size_t offset, key_hashing hashing);

/* An operation is cold by the time that it is next used. Only a hint; it takes NULL. */
static inline void operation_prefetch(const operation *op) {
    for (size_t offset = 0; op && offset < sizeof *op; offset += 64)
        __builtin_prefetch((const char *)op + offset, 1);
}

/* Spare operations, which keep their small buffers so that a request needs no malloc. All zeros is
 * empty. */
typedef struct {
    operation *spare;
    size_t bytes;
} operation_pool;

operation *operation_take(operation_pool *pool);
void operation_return(operation_pool *pool, operation *op);
/* Frees the spares. */
void operation_pool_empty(operation_pool *pool);
