#include "master/planner/traffic.h"

/* Relief begins at over twice this, so a cluster that has just shrunk does not grow again. */
#define LOW_BUSY_PERCENT 35
#define SMALLEST_WARM_SHARE 32
#define HOT_KEY_RATE 1000
#define HOT_KEYS_REMEMBERED 64

typedef struct {
    uint64_t rate;
    bool was_warm; /* one of those entries was, within LOAD_MEMORY */
    millis changed_at;
    uint64_t top_key; /* that takes most of its load; else 0 */
    millis top_since;
} node_traffic;

/* Times here are 0 for never. */
typedef struct {
    millis fast_since, warm_at;
} entry_traffic;

typedef struct {
    uint64_t key;
    millis hot_at;
} announced_key;

struct traffic {
    notes on_nodes, on_entries;
    millis relieved_at;
    announced_key announced[HOT_KEYS_REMEMBERED];
};

void traffic_open(planner *p) {
    p->traffic = xcalloc(1, sizeof *p->traffic);
    notes_add(&p->nodes.notes, &p->traffic->on_nodes, sizeof(node_traffic));
    notes_add(&p->entries, &p->traffic->on_entries, sizeof(entry_traffic));
}

static node_traffic *node_notes(const planner *p, const member *node) {
    return member_notes(&p->traffic->on_nodes, &p->nodes, node);
}

static entry_traffic *notes_of(const planner *p, const vnode *entry) {
    return entry_notes(&p->traffic->on_entries, p, entry);
}

uint64_t node_rate(const planner *p, const member *node) {
    return node_notes(p, node)->rate;
}

unsigned node_busy_percent(const planner *p, const member *node) {
    return node_presence(p, node)->beat.busy_percent;
}

millis node_unchanged_for(const planner *p, const member *node) {
    return node_notes(p, node)->changed_at ? p->now - node_notes(p, node)->changed_at : INT64_MAX;
}

bool entry_is_too_fast(const planner *p, const vnode *entry) {
    return notes_of(p, entry)->fast_since && p->now - notes_of(p, entry)->fast_since >= SUSTAINED;
}

bool entry_was_warm(const planner *p, const vnode *entry, millis within) {
    return notes_of(p, entry)->warm_at && p->now - notes_of(p, entry)->warm_at <= within;
}

void traffic_note_relief(planner *p, const member *giver, const member *taker) {
    p->traffic->relieved_at = p->now;
    node_notes(p, giver)->changed_at = node_notes(p, taker)->changed_at = p->now;
}

millis traffic_relieved_at(const planner *p) {
    return p->traffic->relieved_at;
}

bool traffic_spares_a_node(const planner *p) {
    uint64_t rate = 0, busy = 0, rest = active_nodes(p) - 1;
    EACH_MEMBER (node, &p->nodes) {
        rate += node_rate(p, node);
        busy += node_is_active(node) && node_rate(p, node) > 0 ? node_busy_percent(p, node) : 0;
    }
    return p->policy.ignores_load ||
           (busy < LOW_BUSY_PERCENT * rest &&
            (!p->policy.max_rate || rate * 3 < p->policy.max_rate * rest));
}

bool traffic_allows_move(const planner *p, const vnode *entry, const member *taker) {
    return !p->traffic->relieved_at || !entry_was_warm(p, entry, LOAD_MEMORY) ||
           !node_notes(p, taker)->was_warm ||
           node_room(p, node_of(p, vnode_primary(entry)), OVERLOAD_PERCENT) == 0;
}

/* Hot keys */

/* FNV-1a. */
static uint64_t identity_of(const hot_key *hot) {
    uint64_t hash = 0xcbf29ce484222325 + hot->database;
    for (const char *c = hot->key; *c; c++)
        hash = (hash ^ (uint8_t)*c) * 0x100000001b3;
    return hash | 1;
}

/* Remembers it, in place of the one that has been cold for longest. */
static bool is_news(planner *p, uint64_t key) {
    announced_key *place = p->traffic->announced;
    for (announced_key *each = place; each < p->traffic->announced + HOT_KEYS_REMEMBERED; each++)
        if (each->key == key || (place->key != key && each->hot_at < place->hot_at))
            place = each;
    bool is_known = place->key == key && p->now - place->hot_at < LOAD_MEMORY;
    *place = (announced_key){key, p->now};
    return !is_known;
}

static void watch_top_key(planner *p, const member *node) {
    const heartbeat *beat = &node_presence(p, node)->beat;
    const hot_key *top = beat->hot_keys;
    uint64_t rate = beat->hot_key_count > 0 && !node->dead ? top->reads + top->writes : 0;
    uint64_t least = p->policy.max_rate ? MIN(p->policy.max_rate / 2, HOT_KEY_RATE) : HOT_KEY_RATE;
    uint64_t key =
        rate > least && rate * 2 > node_rate(p, node) + beat->absorbed_rate ? identity_of(top) : 0;
    node_traffic *known = node_notes(p, node);
    if (key != known->top_key)
        known->top_since = p->now;
    known->top_key = key;
    if (key && p->now - known->top_since >= SUSTAINED && is_news(p, key))
        planner_announce(
            p, (cluster_event){EVENT_HOT_KEY, node->id, .position = top->position, .hot_key = top});
}

/* The review */

static void note_change(planner *p, member_id node) {
    if (node)
        node_notes(p, node_of(p, node))->changed_at = p->now;
}

static bool is_warm(const planner *p, const vnode *entry) {
    uint64_t rate = load_of(p, entry)->traffic.rate;
    if (rate == 0 || p->policy.ignores_load)
        return false;
    const member *primary = node_of(p, vnode_primary(entry));
    return (p->policy.max_rate && rate * 4 >= p->policy.max_rate) ||
           (node_busy_percent(p, primary) >= LOW_BUSY_PERCENT &&
            rate * SMALLEST_WARM_SHARE >= node_rate(p, primary));
}

static void review_entry(planner *p, const vnode *entry) {
    entry_traffic *known = notes_of(p, entry);
    if (is_warm(p, entry))
        known->warm_at = p->now;
    if (entry_was_warm(p, entry, LOAD_MEMORY))
        node_notes(p, node_of(p, vnode_next_primary(entry)))->was_warm = true;
    if (!p->policy.max_rate || load_of(p, entry)->traffic.rate < p->policy.max_rate)
        known->fast_since = 0;
    else if (!known->fast_since)
        known->fast_since = p->now;
    if (entry->phase == VNODE_HANDOVER || vnode_next_primary(entry) != vnode_primary(entry)) {
        note_change(p, vnode_primary(entry));
        note_change(p, vnode_next_primary(entry));
        note_change(p, entry->predecessor);
    }
}

void traffic_review(planner *p) {
    EACH_MEMBER (node, &p->nodes) {
        node_notes(p, node)->rate = 0;
        node_notes(p, node)->was_warm = false;
    }
    EACH_VNODE (entry, p->draft)
        if (load_of(p, entry)->traffic.rate > 0)
            node_notes(p, node_of(p, vnode_next_primary(entry)))->rate +=
                load_of(p, entry)->traffic.rate;
    EACH_VNODE (entry, p->draft)
        review_entry(p, entry);
    EACH_MEMBER (node, &p->nodes)
        watch_top_key(p, node);
}
