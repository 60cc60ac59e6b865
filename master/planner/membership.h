/* Who is in the cluster: joining, falling silent, returning, exiting and being forgotten. */
#pragma once

#include "common/cluster/heartbeat.h"
#include "master/planner/context.h"

/* What this master knows of a member, beyond the ring. A new master learns it again. */
typedef struct {
    heartbeat beat;
    bool heard;
    millis heard_at;    /* never earlier than the truth, as leases are waited out from it */
    uint64_t version;   /* the newest ring that it is known to have */
    uint64_t concerned; /* the newest draft that it needs */
    uint64_t needed;    /* the newest published ring that it needs */
    bool retire;
    bool shrinking; /* drained because it is not needed, so its drain does not grow the cluster */
} presence;

void membership_open(planner *p);
void membership_free_heartbeats(planner *p);

const presence *presence_in(const planner *p, const roster *roster, const member *member);

static inline const presence *node_presence(const planner *p, const member *node) {
    return presence_in(p, &p->nodes, node);
}

/* NULL unless the node has reported on this very version of the entry. */
const copy_report *report_on(const planner *p, const vnode *entry, member_id node);

/* The sender of a heartbeat, who is admitted if it is new. NULL if it is not to be heard. */
member *membership_identify(planner *p, roster *roster, const heartbeat *beat);
/* Takes the heartbeat's arrays, and leaves older ones to free. */
void membership_hear(planner *p, roster *roster, member *sender, heartbeat *beat);
void membership_answer(const planner *p, const roster *roster, const member *sender,
                       heartbeat_answer *answer);
/* The highest that any node has reported. */
uint64_t membership_version_clock(const planner *p);
void membership_note_exit(planner *p, uint64_t ticket);
/* Declares the silent dead, and forgets those that have long been so. */
void membership_review(planner *p);

void member_set_state(planner *p, member *node, member_state state);
void member_set_unreachable(planner *p, member *node, bool unreachable);
void member_mark_exited(planner *p, roster *roster, member *member, const char *reason);
void membership_drain_spare(planner *p, member *node);
/* Has it exit, with whatever it holds. */
void membership_retire(planner *p, const member *node);

/* The node needs the draft's version. */
void membership_concern(planner *p, const member *node);
void membership_note_published(planner *p);
void membership_note_pushed(planner *p, const roster *roster, const member *member,
                            uint64_t version);

unsigned active_nodes(const planner *p);
void membership_recount(planner *p);
/* How many nodes are wanted in place of those that are down. */
unsigned membership_owed(const planner *p);
void membership_set_owed(planner *p, unsigned nodes);
