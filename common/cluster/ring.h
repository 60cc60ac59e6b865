/* The ring: the cluster's settings, its processes, and which nodes hold each position.
 *
 * A published ring is immutable and shared by reference count. Only the master edits one: its
 * draft, of which it publishes clones. It is also most of what the master stores. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/clock.h"
#include "common/base/failure_text.h"
#include "common/cluster/key.h"
#include "common/cluster/node_manager.h"

#define MAX_COPIES 5
/* A move holds one copy more than the setting, for a while. */
#define MAX_VNODE_COPIES (MAX_COPIES + 1)

typedef enum {
    WRITE_ACK_PRIMARY,
    WRITE_ACK_MAJORITY,
    WRITE_ACK_ALL,
} write_ack;

extern const char *const write_ack_names[3];

typedef enum {
    EVICT_ALL,
    EVICT_EXPIRING,
    EVICT_NONE,
} evict_mode;

/* Ends with NULL. */
extern const char *const evict_names[4];

/* What balancers and nodes learn from the master. */
typedef struct {
    uint64_t hash_seed;
    write_ack write_ack;
    millis failure_timeout; /* also the length of a lease */
    millis request_timeout;
    uint64_t max_value;
    uint64_t max_items;      /* 0: no limit */
    uint64_t migration_rate; /* bytes a second; 0: no limit */
    uint16_t whole_databases;
    evict_mode evict;      /* as it was asked for: see ring_evicts() */
    millis script_timeout; /* 0, here and below, is the default */
    uint64_t script_memory;
    uint64_t hot_memory; /* a balancer's room for answers under read leases; 0 for none */
} ring_settings;

static inline key_hashing hashing_of(const ring_settings *settings) {
    return (key_hashing){settings->hash_seed, settings->whole_databases};
}

typedef enum {
    COPY_COMPLETE,
    COPY_JOINING, /* being filled; counts for nothing yet */
    COPY_LEAVING, /* complete, and dropped once the primary confirms that the rest suffice */
} copy_state;

typedef struct {
    member_id node;
    copy_state state;
    uint64_t since; /* the ring version that added it; data from before then is not this copy */
} vnode_copy;

typedef enum {
    VNODE_SERVING,
    VNODE_HANDOVER, /* `predecessor` is ending its stream; the primary waits for the marker */
    VNODE_FENCED,   /* nobody serves or streams; the copies report how far they are */
    VNODE_MERGING,  /* it and a neighbour take turns to write, so that they can be joined */
} vnode_phase;

/* A virtual node: one entry of the ring. */
typedef struct vnode {
    arc span;         /* its position is span.last */
    uint64_t version; /* the ring version that last changed this entry */
    uint64_t epoch;   /* the ring version that last gave it another primary */
    uint64_t floor;   /* the sequence number that its primary had at the last failover */
    vnode_phase phase;
    member_id predecessor;  /* the former primary, during a handover or its fence; else 0 */
    member_id giver, taker; /* of the move under way, else 0. A repair has no giver */
    unsigned copy_count;
    vnode_copy copies[MAX_VNODE_COPIES]; /* the first is the primary */

    /* Only masters read these two, so they change without a new `version`. */
    bool split_wanted; /* by the operator */
    bool mixed_acks;   /* some copy may lack writes that were answered under another --write-ack */
} vnode;

/* What primaries serve, around --save-file. They hold the rest. */
typedef enum {
    GATE_OPEN,
    GATE_READS_ONLY, /* the file is, or is about to be, what the cluster holds */
    GATE_LOADING,    /* the file is what it should hold, so they serve only its load */
} ring_gate;

typedef struct ring {
    uint64_t cluster; /* random; rings of different clusters are not comparable */
    uint64_t version;
    unsigned protocol; /* every member speaks it, and nobody sends anything above it */
    ring_gate gate;
    ring_settings settings;
    member_table nodes, balancers;
    unsigned nodes_asked_for; /* by the operator, and yet to join */
    vnode *vnodes;            /* by position; none until the first nodes have joined */
    size_t vnode_count;

    unsigned references;
    buffer text; /* ring_text()'s cache */
} ring;

/* Each of these returns one reference. */
ring *ring_new(uint64_t cluster, ring_settings settings);
ring *ring_clone(const ring *original);
ring *ring_retain(ring *ring);
void ring_release(ring *ring); /* accepts NULL */

/* Borrowed from the ring. NULL only while it has no entries: the last sits at UINT32_MAX. */
vnode *ring_owner(const ring *ring, uint32_t position);

/* Whether a process that holds `current` (which may be NULL) should take `offered` from a peer. */
bool ring_supersedes(const ring *offered, const ring *current);

/* If it does not, `why` is "newer than", the process that holds it back, and what to do. */
bool ring_speaks(const ring *ring, unsigned protocol, failure *why);

static inline millis ring_heartbeat_interval(const ring *ring) {
    return MAX(ring->settings.failure_timeout / 4, 1);
}

/* A process that pauses for the failure timeout has been silent for a heartbeat interval more, and
 * its next word takes a moment to arrive. Only a longer silence is a failure. */
static inline millis silence_limit(const ring_settings *settings) {
    return settings->failure_timeout * 4 / 3;
}

static inline member_id vnode_primary(const vnode *vnode) {
    return vnode->copies[0].node;
}

/* NULL if the node has no copy. */
vnode_copy *vnode_copy_on(const vnode *vnode, member_id node);
unsigned vnode_count_copies(const vnode *vnode, copy_state state);

/* How many of `copies` copies, the primary's included, must hold a write before it is answered. */
unsigned write_quorum(write_ack mode, unsigned copies);

/* An older node would evict whatever it was told. */
static inline evict_mode ring_evicts(const ring *ring) {
    return ring->protocol >= PROTOCOL_COLLECTIONS ? ring->settings.evict : EVICT_ALL;
}
