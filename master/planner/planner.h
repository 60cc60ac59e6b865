/* The planner, which decides for the master and does no I/O: heartbeats, exits, operators' requests
 * (admin_requests.h) and the time go in; rings to publish, requests for nodes, and events come out.
 *
 * It edits a private draft of the ring. Its owner loops:
 *
 *     planner_plan()  ->  planner_take_draft()  ->  store it  ->  planner_published()  ->  push it
 *
 * with one draft in storage at a time. A master that gains leadership makes a new planner from the
 * stored ring, and one that loses it frees it. */
#pragma once

#include "common/base/failure_text.h"
#include "common/cluster/heartbeat.h"
#include "master/planner/cluster_event.h"
#include "master/planner/policy.h"

typedef struct planner planner;

/* Resumes from `stored`, whose hash seed it keeps. If that is NULL, starts a cluster `identity`. */
planner *planner_new(const cluster_policy *policy, ring *stored, uint64_t identity, millis now,
                     event_listener *listener, void *context);
void planner_free(planner *p);

/* --- What the master learns --- */

/* Every `now` is by the awake clock (clock.h). Give the other two before each heartbeat and plan.
 */
void planner_set_clocks(planner *p, millis steady, millis wall);

/* False for a process that is too old for the ring's protocol. It must not be heard. */
bool planner_accepts(const planner *p, const member_identity *process, failure *why);

/* Takes over the heartbeat's arrays. Send the published ring along with the answer if the sender
 * has another cluster's ring, or a version below the answer's. */
heartbeat_answer planner_hear(planner *p, heartbeat *beat, millis now);

/* The process that was spawned with this ticket has exited. An unknown ticket is ignored. */
void planner_process_exited(planner *p, uint64_t ticket, millis now);

/* How many more nodes the provisioner could supply, --max-nodes aside: 0 for none, or while it
 * backs off from failures. It starts at 0. Nodes that are on their way count as suppliable. */
void planner_set_supply(planner *p, unsigned nodes);
/* Whether such a node would get a processor core to itself. It starts false. */
void planner_set_idle_core(planner *p, bool has_one);

/* Every entry changes with it, so a request that is routed by the new ring brings that along. The
 * cluster must speak PROTOCOL_DUMPS, or else be fresh, and then will. */
void planner_set_gate(planner *p, ring_gate gate);
bool planner_gate_is_published(const planner *p);

/* --- What it decides --- */

/* Call it soon after any other call, and at least every tenth of the failure timeout. */
void planner_plan(planner *p, millis now);

/* A new reference to the next version, or NULL if nothing has changed. */
ring *planner_take_draft(planner *p);
/* That version is stored. The planner takes its own reference. */
void planner_published(planner *p, ring *ring);
/* The newest stored version, borrowed; NULL before the first. */
ring *planner_ring(const planner *p);

/* Whether a live member of the published ring lacks a version that concerns it. Every version
 * concerns a balancer; a node needs only those that change its own entries or its own state. */
bool planner_should_push(const planner *p, bool is_balancer, member_id id);
/* The member has taken a push of that version. */
void planner_pushed(planner *p, bool is_balancer, member_id id, uint64_t version);

/* How many nodes should be on their way now, those already spawned but not yet joined included. */
unsigned planner_nodes_wanted(const planner *p);

/* --- What an operator sees (queries.c) --- */

/* No change is under way or due, as of the last plan, and every live balancer has the ring. */
bool planner_settled(const planner *p);

/* How far the worst time of day of any process is from the cluster's clock. */
millis planner_largest_skew(const planner *p);

/* A member's latest heartbeat, borrowed; NULL if this master has heard none. */
const heartbeat *planner_heartbeat(const planner *p, bool is_balancer, member_id id);
/* The newest ring version that a member is known to have. */
uint64_t planner_member_version(const planner *p, bool is_balancer, member_id id);

/* The items, bytes and traffic of an entry of the published ring, as its primary last reported
 * them. */
arc_load planner_vnode_load(const planner *p, const vnode *vnode);

typedef struct {
    member_id from, to;
    const char *phase; /* "first_copy", "second_copy", "handover" or "cleanup" */
    uint64_t items_done, items_total;
} move_progress;

/* False if that entry of the published ring is not moving. */
bool planner_move_progress(const planner *p, const vnode *vnode, move_progress *progress);
