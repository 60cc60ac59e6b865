#include "tests/unit/cluster/scene.h"

#include "common/base/alloc.h"

#include <assert.h>
#include <stdio.h>

#define STEP (TIMEOUT / 10)
#define SPREAD_KEYS 100
#define HOT_POSITION PERCENT(3)
/* A node takes about this many steps to show how busy it is. */
#define BUSY_LAG_STEPS 40

static void count_event(void *context, const cluster_event *event) {
    ((scene *)context)->events[event->type]++;
}

scene new_scene(void) {
    ring_settings settings = {1, WRITE_ACK_MAJORITY, TIMEOUT, 10 * TIMEOUT, .max_value = MIB};
    scene s = {.stored = ring_new(1, settings), .now = 100 * TIMEOUT};
    s.stored->version = 1;
    return s;
}

void add_node(scene *s, const char *host, uint64_t limit, bool is_spawned) {
    uint64_t token = s->stored->nodes.count + 1;
    member_identity made = {token, is_spawned ? token : 0, .memory_limit = limit,
                            .protocol = PROTOCOL_LATEST};
    snprintf(made.url, sizeof made.url, "http://%s:%u", host, (unsigned)token);
    member_add(&s->stored->nodes, &made, MEMBER_ACTIVE);
}

void add_entry(scene *s, uint32_t last, member_id primary, member_id follower) {
    ring *r = s->stored;
    arc span = {r->vnode_count ? r->vnodes[r->vnode_count - 1].span.last + 1 : 0, last};
    r->vnodes = xrealloc(r->vnodes, ++r->vnode_count * sizeof(vnode));
    r->vnodes[r->vnode_count - 1] =
        (vnode){span, 1, 1, .copy_count = follower ? 2 : 1,
                .copies = {{primary, COPY_COMPLETE, 1}, {follower, COPY_COMPLETE, 1}}};
}

void start(scene *s, cluster_policy policy) {
    policy.settings = s->stored->settings;
    policy.copies = s->stored->vnodes->copy_count;
    policy.vnodes = 1;
    policy.lost_after = 5 * TIMEOUT;
    policy.shrink_after = SHRINK_AFTER;
    s->planner = planner_new(&policy, s->stored, 1, s->now, count_event, s);
    ring_release(s->stored);
}

static uint64_t keys_before(uint64_t position) {
    uint64_t gap = PERCENT(10) / SPREAD_KEYS;
    return MIN((position + gap - 1) / gap, SPREAD_KEYS);
}

static uint64_t rate_in(const scene *s, arc span) {
    uint64_t keys = keys_before((uint64_t)span.last + 1) - keys_before(span.first);
    return keys * (s->spread_rate / SPREAD_KEYS) +
           (arc_contains(span, HOT_POSITION) ? s->key_rate + s->tag_rate : 0);
}

static arc_traffic traffic_in(const scene *s, arc span) {
    arc_traffic traffic = {rate_in(s, span), s->spread_rate / SPREAD_KEYS, .median = span.first};
    traffic.top_rate += arc_contains(span, HOT_POSITION) ? s->key_rate + s->tag_rate : 0;
    for (uint32_t last = span.last; traffic.median < last;) {
        uint32_t middle = traffic.median + (last - traffic.median) / 2;
        if (rate_in(s, (arc){span.first, middle}) * 2 < traffic.rate)
            traffic.median = middle + 1;
        else
            last = middle;
    }
    traffic.first_rate = rate_in(s, (arc){span.first, traffic.median});
    traffic.first_rate *= traffic.first_rate < traffic.rate;
    return traffic;
}

uint64_t rate_on(const scene *s, member_id node) {
    const ring *r = planner_ring(s->planner);
    uint64_t rate = 0;
    for (const vnode *entry = r->vnodes; entry < r->vnodes + r->vnode_count; entry++)
        rate += vnode_primary(entry) == node ? rate_in(s, entry->span) : 0;
    return rate;
}

unsigned count_active(const scene *s) {
    const member_table *nodes = &planner_ring(s->planner)->nodes;
    unsigned count = 0;
    for (size_t i = 0; i < nodes->count; i++)
        count += !nodes->members[i].dead && nodes->members[i].state == MEMBER_ACTIVE;
    return count;
}

static copy_report report_of(const scene *s, const vnode *entry, member_id node) {
    copy_report report = {entry->span.last, entry->version, true, .confirmed = true};
    arc_load *load = &report.load;
    load->bytes = (s->bytes >> 16) * arc_width(entry->span) >> 16;
    load->items = load->bytes / 100;
    load->median = load->balance =
        (arc_cut){entry->span.first + (uint32_t)(arc_width(entry->span) / 2), load->items / 2,
                  load->bytes / 2};
    if (vnode_primary(entry) == node && s->spread_rate + s->key_rate + s->tag_rate > 0)
        load->traffic = traffic_in(s, entry->span);
    return report;
}

static void hear(scene *s, const ring *r, const member *node) {
    heartbeat beat = {.identity = node->identity, .cluster = 1, .ring_version = r->version};
    beat.copies = xcalloc(r->vnode_count, sizeof *beat.copies);
    for (const vnode *entry = r->vnodes; entry < r->vnodes + r->vnode_count; entry++)
        if (vnode_copy_on(entry, node->id))
            beat.copies[beat.copy_count++] = report_of(s, entry, node->id);
    assert(node->id < MOST_SCENE_NODES);
    uint64_t busy = s->capacity ? MIN(rate_on(s, node->id) * 100 / s->capacity, 100) : 0;
    bool has_key = s->key_rate > 0 && vnode_primary(ring_owner(r, HOT_POSITION)) == node->id;
    busy = has_key && s->key_is_costly ? 100 : busy;
    s->busy[node->id] += ((double)busy - s->busy[node->id]) / BUSY_LAG_STEPS;
    beat.busy_percent = (unsigned)s->busy[node->id];
    if (has_key) {
        hot_key hot = {xmemdup("hot", sizeof "hot"), .position = HOT_POSITION,
                       .writes = s->key_rate};
        beat.hot_keys = xmemdup(&hot, sizeof hot);
        beat.hot_key_count = 1;
    }
    if (planner_hear(s->planner, &beat, s->now).retire)
        planner_process_exited(s->planner, node->identity.ticket, s->now);
}

static void spawn(scene *s) {
    uint64_t token = planner_ring(s->planner)->nodes.last_id + 1;
    heartbeat beat = {
        .identity = {token, token, .memory_limit = 100 * MIB, .protocol = PROTOCOL_LATEST}};
    snprintf(beat.identity.url, sizeof beat.identity.url, "http://a:%u", (unsigned)token);
    planner_hear(s->planner, &beat, s->now);
}

uint64_t pass(scene *s, millis duration) {
    uint64_t before = planner_ring(s->planner)->version;
    for (millis end = s->now + duration; s->now < end; s->now += STEP) {
        const ring *r = planner_ring(s->planner);
        for (size_t i = 0; i < r->nodes.count; i++)
            if (!r->nodes.members[i].exited)
                hear(s, r, &r->nodes.members[i]);
        if (planner_nodes_wanted(s->planner) > 0)
            spawn(s);
        planner_plan(s->planner, s->now);
        ring *next = planner_take_draft(s->planner);
        if (next)
            planner_published(s->planner, next);
        ring_release(next);
    }
    return planner_ring(s->planner)->version - before;
}
