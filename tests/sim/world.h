/* A whole cluster in one process. The nodes, the planner and the balancers' routing and sessions
 * are the product's own; the network, the clocks and the state store are models. Everything follows
 * from one seed. */
#pragma once

#include "balancer/routing/context.h"
#include "childnode/node/node.h"
#include "common/base/random.h"
#include "common/cluster/cluster_clock.h"
#include "master/planner/planner.h"

#include <sys/queue.h>

#define CLUSTER_IDENTITY 1
#define HOUR ((millis)60 * 60 * 1000)
#define BALANCERS 2 /* they are the processes after the master */

typedef struct world world;
typedef struct process process;
typedef struct socket_end socket_end;

typedef enum {
    PROCESS_MASTER,
    PROCESS_NODE,
    PROCESS_BALANCER,
} process_kind;

struct process {
    world *world;
    process_kind kind;
    unsigned index;
    member_identity identity;
    bool exited, leaving, standby;
    millis paused_until;
    bool at_fault; /* it may rightly be taken for failed, or lose a copy */

    millis clock_offset; /* of its steady clock */
    millis clock_rate;   /* its milliseconds in 1,024 of the world's */
    millis wall_error;
    awake_clock awake;
    millis pulse_at;
    cluster_clock cluster_clock;

    /* Its tie to the master. */
    millis beat_at, beat_deadline; /* the second is 0 unless a heartbeat is in flight */
    millis push_deadline;

    dataset *data; /* a node's */
    node *node;
    millis work_at;
    struct balancer *balancer;
};

/* `from` cannot reach `to` until then. */
typedef struct {
    const process *from, *to;
    millis until;
} cut;

#define FILLED_KEYS 2

/* What filler.c knows of one. */
typedef struct {
    uint64_t truth, invalidated; /* the number, and the highest whose deletion has been answered */
    millis granted_after;        /* when the read began that last got a token */
    millis written_at;
    unsigned open_writes;
    bool is_in_doubt, is_excused;
} filled_key;

typedef enum {
    SABOTAGE_NONE,
    SABOTAGE_LOSE_ITEMS, /* a node silently drops what it holds */
} sabotage;

typedef struct {
    /* These are complete once the world is closed. */
    uint64_t accesses, excused, retries, repeats, evictions, expiries;
    uint64_t leased_reads, revocations, fill_tokens;
    uint64_t heartbeats, heartbeat_bytes, pushes, push_bytes, versions;
    int64_t plan_micros, longest_plan_micros;
    uint64_t events[EVENT_AT_CAPACITY + 1];
} world_totals;

struct world {
    uint64_t seed, random;
    millis now, step, longest_delay;
    cluster_policy policy;
    unsigned supply;
    unsigned clients; /* of each balancer */
    /* Only one balancer's clients write. The other's earn leases, and no write of theirs keeps a
     * stale primary from answering them. */
    bool is_lopsided;
    millis read_patience;  /* after which a client that only reads connects anew; 0 for never */
    millis eventful_until; /* clients are busy until then */
    size_t value_size, queue_unit;
    bool evicts; /* its nodes may have too little memory for the keys */
    bool has_fillers;
    sabotage sabotage;
    bool verbose, measures_costs, failed;
    bool blames_justly; /* only a process that is at fault may be failed, or lose a copy */

    process **processes; /* the master is the first */
    size_t process_count;
    LIST_HEAD(, socket_end) sockets;
    TAILQ_HEAD(, letter) mail;
    cut *cuts;
    size_t cut_count;

    planner *planner; /* NULL while the master is down */
    ring *stored, *storing;
    millis stored_at, planned_at;
    bool master_has_news;

    struct history *history;
    filled_key filled_keys[FILLED_KEYS];
    world_totals totals;
};

/* world.c */
void world_open(world *w);
void world_close(world *w);
void world_step(world *w);
void world_run_for(world *w, millis duration);
/* Steps until the cluster has settled. False if it has not within `patience`. */
bool world_settle(world *w, millis patience);
/* The same, but without waiting to see whether it stays so. */
bool world_settle_briefly(world *w, millis patience);
void world_fail(world *w, const char *format, ...) PRINTF_LIKE(2);
void world_note(const world *w, const char *format, ...) PRINTF_LIKE(2);

static inline uint32_t world_below(world *w, uint32_t bound) {
    return random_below(&w->random, bound);
}

static inline bool process_runs(const process *p) {
    return !p->exited && p->world->now >= p->paused_until;
}

process *process_start_node(world *w, uint64_t memory, bool spawned);
process *process_start_balancer(world *w);
process *process_by_token(const world *w, uint64_t token);
void process_crash(process *p);
void process_pause(process *p, millis duration);
millis process_steady(const process *p);
millis process_awake(process *p);
moment process_time(process *p);
/* The true time of day. */
millis world_wall(const world *w);
millis process_wall(const process *p);
/* Tells a node the time, and has it work in this step. */
node *process_enter(process *p);

/* network.c: ordered byte streams, with delays and cuts */
typedef struct {
    void (*frame)(void *context, socket_end *end, frame frame);
    void (*closed)(void *context, socket_end *end);
} socket_handlers;

socket_end *network_dial(process *from, uint64_t token, const socket_handlers *handlers,
                         void *context, millis patience);
buffer *network_output(socket_end *end);
void network_close(socket_end *end);
void network_close_all(process *owner);
void network_step(world *w);
node_io network_node_io(process *p);
/* With only the functions that take a handle. */
router_io network_router_io(void);
bool network_reaches(const process *from, const process *to);
void network_cut(process *from, process *to, millis duration);
/* Breaks the connections between the two. What is on its way to `a` is lost. */
void network_reset(process *a, const process *b);
millis network_delay(world *w);

/* control.c: heartbeats, pushes, and the master's loop */
void control_start_master(world *w);
void control_crash_master(world *w);
/* Tells the planner its other clocks, and returns the time to pass it. */
millis control_master_time(world *w);
void control_step(world *w);
void control_close(world *w);

/* balancer.c: a router, and its clients */
struct balancer *balancer_new(process *p);
void balancer_free(struct balancer *b);
void balancer_install(struct balancer *b, ring *ring);
void balancer_describe(struct balancer *b, heartbeat *beat);
void balancer_step(struct balancer *b);
bool balancer_is_idle(const struct balancer *b);
bool balancer_has_news(const struct balancer *b);
void balancer_add_totals(const struct balancer *b, world_totals *totals);

/* audit.c: what must hold of a settled cluster */
void audit_settled(world *w);
