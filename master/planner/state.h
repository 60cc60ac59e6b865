/* The state that the files of this folder share, and what each offers the others. */
#pragma once

#include "master/planner/cluster.h"

/* What is known of one process's time of day. */
typedef struct {
    bool known;
    millis offset;       /* from the master's steady clock */
    millis skewed_since; /* 0 while it is near the cluster's clock */
    bool announced;
    bool was_right; /* it has been near the cluster's clock, so a skew is a step of its own */
} wall_clock;

/* A drain may fill a node this far. */
#define FULL_PERCENT 95

/* What this master knows of a member, beyond the ring. A new master learns it again. */
typedef struct {
    heartbeat beat;
    bool heard;
    millis heard_at;    /* never earlier than the truth, as leases are waited out from it */
    uint64_t version;   /* the newest ring that it is known to have */
    uint64_t concerned; /* the newest draft that it needs */
    uint64_t needed;    /* the newest published ring that it needs */
    bool retire;
    wall_clock clock;

    /* Nodes: */
    bool doubted;     /* most of its witnesses cannot reach it just now */
    millis agreed_at; /* when they last agreed with the ring about that */
    bool shrinking;   /* drained because it is not needed, so its drain does not grow the cluster */
    bool overloaded;  /* by memory, and the event has gone out */
    bool stuck;       /* overloaded, and no move would help */
    unsigned failed_moves;
    millis shunned_until; /* it takes no new copy until then */

    /* From survey(), as they will be when the moves under way are done: */
    uint64_t bytes;
    double weight, primary_weight;
    unsigned copies; /* every copy that it has now */
    unsigned moves;
    bool giving;
} profile;

/* What this master knows of a ring entry, beyond the ring. */
typedef struct {
    arc_load load;
    bool fresh;                    /* the load was reported under the entry's present version */
    bool overloaded, unsplittable; /* the event has gone out */
    /* With `mixed_acks`: the primary's sequence number, once it had the present --write-ack. */
    bool acks_changed;
    uint64_t acks_changed_at;
    millis moving_since, fenced_at, pause;
} vnode_notes;

/* A table of the draft, with a profile for each member, at the same index. */
typedef struct {
    member_table *table;
    profile *profiles;
} roster;

struct cluster {
    cluster_policy policy;
    cluster_listener *listener;
    void *context;
    millis now, planned_at, heard_anyone_at;
    millis lease; /* the longest that any primary's may be */
    uint64_t version_clock;
    uint64_t first_version; /* that this master made, which has its settings */

    /* Timekeeping */
    millis steady, first_heard_at, clock_tended_at;
    bool knows_time, resumed;
    millis time_offset; /* of the cluster's clock from `steady` */
    millis largest_skew;
    wall_clock own_clock;

    ring *draft; /* its version is the next to be published */
    ring *published;
    bool dirty;
    roster nodes, balancers;
    vnode_notes *notes; /* one for each entry of the draft */

    /* Growth */
    unsigned supply;
    unsigned owed;    /* in place of nodes that are down */
    unsigned wanted;  /* from the provisioner, as of the last plan */
    bool awaits_room; /* an empty node is meant for an overload */
    bool at_capacity;

    /* Evening out */
    bool evening;
    unsigned split_budget;
    double tolerated_spread; /* what the last round could not mend */
    millis level_at;         /* when the spread was last tolerable */
    double sampled_mean, mean_change;
    millis mean_sampled_at;

    /* Shrinking */
    millis needed_at, split_at; /* when use was last high; when an entry was last split */
    bool shrunk;

    bool starting; /* a fresh cluster that has not yet settled */
    bool due;      /* the last plan left work under way, or waiting */

    /* From survey(), over the nodes that are live and active: */
    unsigned active;
    uint64_t total_bytes, total_limit;
    unsigned stranded; /* and the spawned nodes that would be active, if they could be reached */
};

#define EACH_VNODE(each, ring)                                                                     \
    for (struct vnode *each = (ring)->vnodes; each != (ring)->vnodes + (ring)->vnode_count; each++)
#define EACH_COPY(each, vnode)                                                                     \
    for (vnode_copy *each = (vnode_copy *)(vnode)->copies;                                         \
         each < (vnode)->copies + (vnode)->copy_count; each++)
#define EACH_MEMBER(each, roster)                                                                  \
    for (struct member *each = (roster)->table->members;                                           \
         each != (roster)->table->members + (roster)->table->count; each++)

static inline profile *profile_in(const roster *roster, const member *member) {
    return &roster->profiles[member - roster->table->members];
}

static inline member *node_of(const cluster *c, member_id id) {
    return member_find(c->nodes.table, id);
}

static inline profile *profile_of(const cluster *c, const member *node) {
    return profile_in(&c->nodes, node);
}

static inline vnode_notes *notes_of(const cluster *c, const vnode *entry) {
    return &c->notes[entry - c->draft->vnodes];
}

static inline bool node_is_active(const member *node) {
    return !member_is_down(node) && node->state == MEMBER_ACTIVE;
}

static inline void cluster_announce(const cluster *c, cluster_event event) {
    c->listener(c->context, &event);
}

/* members.c: who is there */
void members_review(cluster *c);
void member_set_state(cluster *c, member *node, member_state state);
void member_mark_exited(cluster *c, roster *roster, member *member, const char *reason);

void member_set_unreachable(cluster *c, member *node, bool unreachable);

/* reachability.c: nodes that the master hears, and others cannot reach */
void reachability_review(cluster *c);

/* timekeeping.c: the cluster's clock */
void timekeeping_hear(cluster *c, profile *sender, const heartbeat *beat);
void timekeeping_review(cluster *c);
/* 0 while a master that resumes has yet to learn it from the members. */
millis timekeeping_answer(const cluster *c, bool asker_has_time);

/* survey.c: how the data lies */
void survey(cluster *c);
/* NULL unless the node has reported on this very version of the entry. */
const copy_report *report_on(const cluster *c, const vnode *entry, member_id node);
/* Adds an entry to the profiles of its nodes (+1), or takes it out again (-1). */
void survey_count(cluster *c, const vnode *entry, int sign);
/* Its bytes, plus a little for its width, so that an empty cluster can be evened out too. */
double vnode_weight(const cluster *c, const vnode *entry);
/* Nothing is happening to it, its copies are alive, and its load is known. */
bool vnode_is_idle(const cluster *c, const vnode *entry);
bool vnode_is_busy(const vnode *entry);
/* Whether `node` shares a host with a copy of the entry, other than its own and `except`'s. */
bool node_would_crowd(const cluster *c, const vnode *entry, const member *node, member_id except);
bool node_may_take(const cluster *c, const vnode *entry, const member *node);
/* How many more bytes it can take before it is `percent` full. */
uint64_t node_room(const cluster *c, const member *node, unsigned percent);
/* The best node for a new copy with room for `bytes` below `percent`. NULL if there is none. */
member *choose_taker(const cluster *c, const vnode *entry, member_id giver, uint64_t bytes,
                     unsigned percent);

/* changes.c: the five ring changes. Only these, and failover.c, edit entries. */
/* Returns the first part; the second follows it. Pointers to entries and notes are void after. */
vnode *change_split(cluster *c, vnode *entry, arc_cut cut);
void change_add(cluster *c, vnode *entry, member_id taker, member_id giver, const char *reason);
void change_promote(cluster *c, vnode *entry, member_id follower);
/* Hands over first, if that copy is the primary. */
void change_drop(cluster *c, vnode *entry, member_id node);
/* Of this entry and the next. */
void change_merge(cluster *c, vnode *entry);
bool can_merge(const vnode *first, const vnode *second);
/* Takes each change that its primary has confirmed to its next step. */
void changes_advance(cluster *c);
/* Edits go between these two. */
void edit_begin(cluster *c, vnode *entry);
void edit_end(cluster *c, vnode *entry);
void edit_remove_copy(vnode *entry, member_id node);
void edit_make_primary(cluster *c, vnode *entry, member_id node);
void edit_abort_move(cluster *c, vnode *entry, const char *reason);

/* growth.c: where new nodes come from */
bool growth_possible(const cluster *c);
/* Activates a stand-by node and returns it, or else asks for a spawned one, if it may. */
member *growth_request(cluster *c);
member *growth_standby(const cluster *c);
/* An active node that holds nothing. */
member *growth_empty_node(const cluster *c);
void growth_fill_vacancies(cluster *c);
/* Whether the operator could put this drained node back to work. */
bool growth_could_return(const cluster *c, const member *node);

typedef enum {
    ON_ACTIVE_NODES,
    ON_NEW_NODES_TOO,
    ON_DRAINED_NODES_TOO,
} growth_scope;

/* Whether every copy would fit below `percent` without this node. */
bool growth_can_replace(const cluster *c, const member *node, unsigned percent, growth_scope scope);

/* The steps of a plan, in their order. */
void plan_failover(cluster *c);
void plan_copies(cluster *c); /* restores them, and drains */
void plan_relief(cluster *c);
void plan_evening(cluster *c);
void plan_shrinking(cluster *c);

void evening_begin(cluster *c);
/* Whether room is coming for this node, should it fill up. */
bool relief_is_likely(const cluster *c, const member *node);
