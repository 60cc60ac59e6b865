/* A real planner, with nodes that do at once whatever it asks, under a load that the test sets. */
#pragma once

#include "master/planner/planner.h"
#include "tests/unit/unit.h"

#define TIMEOUT ((millis)1000)
#define SHRINK_AFTER (20 * TIMEOUT)
#define PERCENT(n) ((uint32_t)((uint64_t)UINT32_MAX * (n) / 100))
#define MOST_SCENE_NODES 64

typedef struct {
    planner *planner;
    ring *stored;
    millis now;
    unsigned events[EVENT_AT_CAPACITY + 1];

    /* Commands a second: */
    uint64_t spread_rate; /* on keys that lie evenly in the first tenth of the ring */
    uint64_t key_rate;    /* on one key among those */
    uint64_t tag_rate;    /* on many keys at that key's position */
    uint64_t capacity;    /* at which a node is always busy; 0 for never */
    bool key_is_costly;   /* that key alone keeps its node busy */
    uint64_t bytes;       /* in all, evenly round the ring */
    double busy[MOST_SCENE_NODES];
} scene;

scene new_scene(void);
void add_node(scene *s, const char *host, uint64_t limit, bool is_spawned);
/* The follower may be 0. */
void add_entry(scene *s, uint32_t last, member_id primary, member_id follower);
void start(scene *s, cluster_policy policy);

/* Nodes that the planner wants join at once. Returns how many versions of the ring that took. */
uint64_t pass(scene *s, millis duration);

/* Of the entries that it is the primary of. */
uint64_t rate_on(const scene *s, member_id node);
unsigned count_active(const scene *s);
