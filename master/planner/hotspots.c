#include "master/planner/hotspots.h"

#include "master/planner/changes.h"
#include "master/planner/growth.h"
#include "master/planner/placement.h"
#include "master/planner/traffic.h"

/* A node that is busy with fewer commands than this is busy with something else. */
#define FEWEST_COMMANDS 100
/* As parts of the limit that has been passed: */
#define IDLE 0.4
#define BEARABLE 0.85
/* A move must leave the taker with no more than this part of the giver's load. */
#define IMPROVEMENT 0.85

typedef struct {
    bool overloaded, unsplittable; /* the event has gone out */
    bool has_moved_whole;          /* of an entry, under the load that it still has */
} relief_notes;

struct hotspots {
    notes on_nodes, on_entries;
    bool at_capacity;
};

void hotspots_open(planner *p) {
    p->hotspots = xcalloc(1, sizeof *p->hotspots);
    notes_add(&p->nodes.notes, &p->hotspots->on_nodes, sizeof(relief_notes));
    notes_add(&p->entries, &p->hotspots->on_entries, sizeof(relief_notes));
}

static relief_notes *notes_of(const planner *p, const vnode *entry) {
    return entry_notes(&p->hotspots->on_entries, p, entry);
}

typedef enum {
    BY_RATE, /* of one entry, against --max-rate */
    BY_BUSY, /* of a node */
} yardstick;

/* What could be moved: a part of an entry, or all of it. */
typedef struct {
    vnode *entry;
    bool is_part, is_second;
    uint64_t rate, bytes;
} portion;

typedef struct {
    bool waiting;
    const char *no_room; /* why some overload cannot be relieved; else NULL */
} outlook;

static arc_cut cut_of(const planner *p, const vnode *entry) {
    return usage_cut_at(p, entry, load_of(p, entry)->traffic.median);
}

/* The half that is less to copy. Its rate is 0 if one position takes most of the commands. */
static portion half_of(const planner *p, vnode *entry) {
    const arc_load *load = load_of(p, entry);
    arc_traffic traffic = load->traffic;
    if (traffic.top_rate * 2 > traffic.rate || traffic.first_rate == 0 ||
        traffic.median < entry->span.first || traffic.median >= entry->span.last)
        return (portion){.entry = entry};
    uint64_t first = cut_of(p, entry).bytes;
    if (first * 2 <= load->bytes)
        return (portion){entry, true, false, traffic.first_rate, first};
    return (portion){entry, true, true, traffic.rate - traffic.first_rate, load->bytes - first};
}

static millis time_to_show(yardstick by) {
    return by == BY_RATE ? SUSTAINED : BUSY_SPAN + SUSTAINED / 2;
}

/* As a part of the limit, with `extra` commands a second like the giver's. */
static double strain(const planner *p, yardstick by, const member *node, const member *giver,
                     uint64_t extra) {
    if (by == BY_RATE)
        return (double)(node_rate(p, node) + extra) / (double)p->policy.max_rate;
    double cost = node_busy_percent(p, giver) / (double)MAX(node_rate(p, giver), 1);
    return (node_busy_percent(p, node) + cost * (double)extra) / BUSY_PERCENT;
}

/* A follower needs no copying. */
static bool could_take(const planner *p, const portion *part, const member *node) {
    if (vnode_copy_on(part->entry, node->id))
        return node_is_active(node) && node->id != vnode_primary(part->entry);
    return node_may_take(p, part->entry, node) &&
           node_room(p, node, OVERLOAD_PERCENT) >= part->bytes;
}

static const member *least_strained(const planner *p, yardstick by, const portion *part,
                                    const member *giver) {
    const member *best = NULL;
    EACH_MEMBER (node, &p->nodes)
        if (could_take(p, part, node) &&
            (by == BY_BUSY || node_busy_percent(p, node) < BUSY_PERCENT) &&
            (!best || strain(p, by, node, giver, 0) < strain(p, by, best, giver, 0)))
            best = node;
    return best;
}

/* NULL if one is on its way. */
static const char *ask_for_node(planner *p, yardstick by) {
    if (growth_empty_node(p))
        return "the one node without load cannot take it";
    if (!growth_possible(p))
        return growth_obstacle(p);
    if (by == BY_BUSY && !growth_standby(p) && !growth_adds_a_core(p))
        return "a node is saturated, and this machine has no idle core for another";
    growth_request(p);
    return NULL;
}

static void move(planner *p, portion part, const member *giver, const member *taker) {
    vnode *entry = part.entry;
    if (part.is_part)
        entry = change_split(p, entry, cut_of(p, entry)) + part.is_second;
    notes_of(p, entry)->has_moved_whole = !part.is_part;
    if (vnode_copy_on(entry, taker->id))
        change_promote(p, entry, taker->id);
    else
        change_add(p, entry, taker->id, giver->id, "overload");
    traffic_note_relief(p, giver, taker);
}

static void relieve(planner *p, yardstick by, portion part, relief_notes *known, outlook *found) {
    const member *giver = node_of(p, vnode_primary(part.entry));
    if (!known->overloaded)
        usage_announce(p, EVENT_OVERLOAD, part.entry, giver->id, "requests");
    known->overloaded = true;

    const member *taker = least_strained(p, by, &part, giver);
    if (taker && node_unchanged_for(p, taker) < time_to_show(by))
        return;
    double after = taker ? strain(p, by, taker, giver, part.rate) : 0;
    bool helps = taker && after <= IMPROVEMENT * strain(p, by, giver, giver, 0);
    if (!helps || (after > BEARABLE && strain(p, by, taker, giver, 0) > IDLE)) {
        const char *obstacle = ask_for_node(p, by);
        found->waiting |= !obstacle;
        if (obstacle && !helps)
            found->no_room = obstacle;
        if (!obstacle || !helps)
            return;
    }
    move(p, part, giver, taker);
}

/* One key has an event of its own. */
static void report_unsplittable(planner *p, const vnode *entry, relief_notes *known) {
    const heartbeat *beat = &node_presence(p, node_of(p, vnode_primary(entry)))->beat;
    for (const hot_key *hot = beat->hot_keys; hot < beat->hot_keys + beat->hot_key_count; hot++)
        if (arc_contains(entry->span, hot->position) &&
            (hot->reads + hot->writes) * 2 > load_of(p, entry)->traffic.rate)
            return;
    if (!known->unsplittable)
        usage_announce(p, EVENT_UNSPLITTABLE, entry, vnode_primary(entry),
                       "most of its requests are for one tag or whole database");
    known->unsplittable = true;
}

static bool can_be_judged(const planner *p, const member *node, yardstick by) {
    return node_is_active(node) && node_unchanged_for(p, node) >= time_to_show(by);
}

static void relieve_entry(planner *p, vnode *entry, outlook *found) {
    relief_notes *known = notes_of(p, entry);
    known->has_moved_whole &= entry_was_warm(p, entry, LOAD_MEMORY);
    known->overloaded &= entry_was_warm(p, entry, SUSTAINED);
    if (!entry_is_too_fast(p, entry) || !vnode_is_idle(p, entry) ||
        !can_be_judged(p, node_of(p, vnode_primary(entry)), BY_RATE))
        return;
    portion half = half_of(p, entry);
    if (half.rate > 0)
        relieve(p, BY_RATE, half, known, found);
    else
        report_unsplittable(p, entry, known);
}

static void relieve_node(planner *p, const member *node, outlook *found) {
    relief_notes *known = member_notes(&p->hotspots->on_nodes, &p->nodes, node);
    uint64_t rate = node_rate(p, node), movable = 0;
    known->overloaded &= node_busy_percent(p, node) >= BUSY_PERCENT / 2;
    if (node_busy_percent(p, node) < BUSY_PERCENT || rate < FEWEST_COMMANDS ||
        !can_be_judged(p, node, BY_BUSY))
        return;
    portion best = {.rate = 0};
    const vnode *stuck = NULL;
    EACH_VNODE (entry, p->draft) {
        if (vnode_primary(entry) != node->id || !vnode_is_idle(p, entry))
            continue;
        const arc_load *load = load_of(p, entry);
        /* To move most of its load would only saturate the next. Commands differ in cost, so a
         * small share of them may be that too: then it is seen to saturate the next. */
        portion part = load->traffic.rate * 5 <= rate * 3 && !notes_of(p, entry)->has_moved_whole
                           ? (portion){entry, .rate = load->traffic.rate, .bytes = load->bytes}
                           : half_of(p, entry);
        movable += part.rate;
        stuck = part.rate == 0 && load->traffic.rate > 0 ? entry : stuck;
        best = part.rate > best.rate ? part : best;
    }
    if (best.entry && movable * 8 >= rate)
        relieve(p, BY_BUSY, best, known, found);
    else if (stuck)
        report_unsplittable(p, stuck, notes_of(p, stuck));
    /* A node that has been relieved, and is still saturated, is overloaded anew. */
    known->overloaded &= can_be_judged(p, node, BY_BUSY);
}

bool plan_hotspots(planner *p) {
    /* An older node would look idle. */
    if (p->policy.ignores_load || p->draft->protocol < PROTOCOL_LOAD)
        return false;
    outlook found = {.waiting = false};
    for (size_t i = 0; i < p->draft->vnode_count; i++)
        relieve_entry(p, &p->draft->vnodes[i], &found);
    bool any_overload = false;
    EACH_MEMBER (node, &p->nodes) {
        relieve_node(p, node, &found);
        any_overload |= node_busy_percent(p, node) >= BUSY_PERCENT / 2 ||
                        (p->policy.max_rate && node_rate(p, node) * 2 >= p->policy.max_rate);
    }
    if (found.no_room && !p->hotspots->at_capacity)
        planner_announce(p, (cluster_event){EVENT_AT_CAPACITY, .reason = found.no_room});
    p->hotspots->at_capacity = found.no_room || (p->hotspots->at_capacity && any_overload);
    return found.waiting;
}
