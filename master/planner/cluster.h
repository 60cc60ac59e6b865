/* The master's mind, with no I/O: heartbeats, exits, operators' wishes and the time go in; rings to
 * publish, requests for nodes, and events come out.
 *
 * The cluster edits a private draft of the ring. Its owner loops:
 *
 *     cluster_plan()  ->  cluster_take_draft()  ->  store it  ->  cluster_published()  ->  push it
 *
 * with one draft in storage at a time. A master that gains leadership makes a new cluster from the
 * stored ring, and one that loses it frees the cluster. */
#pragma once

#include "common/base/failure.h"
#include "common/cluster/heartbeat.h"

typedef struct cluster cluster;

typedef struct {
    ring_settings settings;
    unsigned nodes, max_nodes, vnodes, copies;
    uint64_t node_memory; /* of a node that is yet to be spawned */
    millis lost_after, shrink_after;
    char url[MEMBER_URL_SIZE]; /* the master's own, which tells its host */
} cluster_policy;

typedef enum {
    EVENT_NODE_JOINED,      /* node */
    EVENT_NODE_LEFT,        /* node */
    EVENT_NODE_FAILED,      /* node, reason */
    EVENT_NODE_RETURNED,    /* node */
    EVENT_OVERLOAD,         /* node, position, items, bytes, reason */
    EVENT_UNSPLITTABLE,     /* node, position, items, bytes, reason */
    EVENT_MOVE_STARTED,     /* position, from (0 for a repair), to, items, bytes, reason */
    EVENT_MOVE_FINISHED,    /* position, from, to, items, bytes, duration, pause */
    EVENT_MOVE_FAILED,      /* position, from, to, reason */
    EVENT_FAILOVER,         /* position, from, to, duration */
    EVENT_DATA_LOST,        /* position, reason */
    EVENT_COPY_DROPPED,     /* node, position, reason */
    EVENT_NODE_UNREACHABLE, /* node, reason */
    EVENT_CLOCK_SKEW,       /* node, or balancer, or neither for the master; skew, reason */
    EVENT_AT_CAPACITY,      /* reason */
} cluster_event_type;

typedef struct {
    cluster_event_type type;
    member_id node, from, to;
    uint32_t position;
    uint64_t items, bytes;
    millis duration, pause;
    const char *reason; /* a string constant */
    member_id balancer;
    millis skew;
} cluster_event;

typedef void cluster_listener(void *context, const cluster_event *event);

/* Resumes from `stored`, whose hash seed it keeps. If that is NULL, starts a cluster `identity`. */
cluster *cluster_new(const cluster_policy *policy, ring *stored, uint64_t identity, millis now,
                     cluster_listener *listener, void *context);
void cluster_free(cluster *cluster);

/* --- What the master learns --- */

/* Every `now` is by the awake clock (clock.h). Give the other two before each heartbeat and plan.
 */
void cluster_set_clocks(cluster *cluster, millis steady, millis wall);

/* False for a process that is too old for the ring's protocol. It must not be heard. */
bool cluster_accepts(const cluster *cluster, const member_identity *process, failure *why);

/* Takes over the heartbeat's arrays. Send the published ring along with the answer if the sender
 * has another cluster's ring, or a version below the answer's. */
heartbeat_answer cluster_hear(cluster *cluster, heartbeat *beat, millis now);

/* The process that was spawned with this ticket has exited. An unknown ticket is ignored. */
void cluster_process_exited(cluster *cluster, uint64_t ticket, millis now);

/* How many more nodes the provisioner could supply, --max-nodes aside: 0 for none, or while it
 * backs off from failures. It starts at 0. Nodes that are on their way count as suppliable. */
void cluster_set_supply(cluster *cluster, unsigned nodes);

/* --- What it decides --- */

/* Call it soon after any other call, and at least every tenth of the failure timeout. */
void cluster_plan(cluster *cluster, millis now);

/* A new reference to the next version, or NULL if nothing has changed. */
ring *cluster_take_draft(cluster *cluster);
/* That version is stored. The cluster takes its own reference. */
void cluster_published(cluster *cluster, ring *ring);
/* The newest stored version, borrowed; NULL before the first. */
ring *cluster_ring(const cluster *cluster);

/* Whether a live member of the published ring lacks a version that concerns it. Every version
 * concerns a balancer; a node needs only those that change its own entries or its own state. */
bool cluster_should_push(const cluster *cluster, bool is_balancer, member_id id);
/* The member has taken a push of that version. */
void cluster_pushed(cluster *cluster, bool is_balancer, member_id id, uint64_t version);

/* How many nodes should be on their way now, those already spawned but not yet joined included. */
unsigned cluster_nodes_wanted(const cluster *cluster);

/* --- What an operator asks --- */

typedef enum {
    WISH_ACCEPTED,
    WISH_NOT_FOUND,
    WISH_REFUSED,
} wish_result;

/* Makes that node active, whatever it is now; 0 takes any stand-by node, or else a spawned one. */
wish_result cluster_add_node(cluster *cluster, member_id id, failure *why);
/* Drains a live node. A dead one is declared gone for good. */
wish_result cluster_remove_node(cluster *cluster, member_id id, millis now, failure *why);
/* Its next heartbeat is answered with `retire`. A dead one is forgotten. */
wish_result cluster_remove_balancer(cluster *cluster, member_id id, failure *why);
/* It judges by the primary's latest heartbeat, so hear a fresh one first. */
wish_result cluster_split(cluster *cluster, uint32_t position, failure *why);

/* --- What an operator sees --- */

/* No change is under way or due, as of the last plan, and every live balancer has the ring. */
bool cluster_settled(const cluster *cluster);

/* How far the worst time of day of any process is from the cluster's clock. */
millis cluster_largest_skew(const cluster *cluster);

/* A member's latest heartbeat, borrowed; NULL if this master has heard none. */
const heartbeat *cluster_heartbeat(const cluster *cluster, bool is_balancer, member_id id);
/* The newest ring version that a member is known to have. */
uint64_t cluster_member_version(const cluster *cluster, bool is_balancer, member_id id);

/* The items and bytes of an entry of the published ring, as its primary last reported them. */
arc_load cluster_vnode_load(const cluster *cluster, const vnode *vnode);

typedef struct {
    member_id from, to;
    const char *phase; /* "first_copy", "second_copy", "handover" or "cleanup" */
    uint64_t items_done, items_total;
} move_progress;

/* False if that entry of the published ring is not moving. */
bool cluster_move_progress(const cluster *cluster, const vnode *vnode, move_progress *progress);
