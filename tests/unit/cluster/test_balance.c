/* Where the planner puts things, with nodes that do at once whatever it asks. */
#include "tests/unit/unit.h"

#include "common/base/alloc.h"
#include "master/planner/planner.h"

#include <stdio.h>

#define TIMEOUT ((millis)1000)
#define STEP (TIMEOUT / 10)
#define SHRINK_AFTER (20 * TIMEOUT)
#define PERCENT(n) ((uint32_t)((uint64_t)UINT32_MAX * (n) / 100))

typedef struct {
    planner *planner;
    ring *stored;
    millis now;
    unsigned events[EVENT_AT_CAPACITY + 1];
} scene;

static void count_event(void *context, const cluster_event *event) {
    ((scene *)context)->events[event->type]++;
}

static scene new_scene(void) {
    ring_settings settings = {1, WRITE_ACK_MAJORITY, TIMEOUT, 10 * TIMEOUT, .max_value = MIB};
    scene s = {.stored = ring_new(1, settings), .now = 100 * TIMEOUT};
    s.stored->version = 1;
    return s;
}

static void add_node(scene *s, const char *host, uint64_t limit, bool is_spawned) {
    uint64_t token = s->stored->nodes.count + 1;
    member_identity made = {token, is_spawned ? token : 0, .memory_limit = limit,
                            .protocol = PROTOCOL_LATEST};
    snprintf(made.url, sizeof made.url, "http://%s:%u", host, (unsigned)token);
    member_add(&s->stored->nodes, &made, MEMBER_ACTIVE);
}

/* The follower may be 0. */
static void add_entry(scene *s, uint32_t last, member_id primary, member_id follower) {
    ring *r = s->stored;
    arc span = {r->vnode_count ? r->vnodes[r->vnode_count - 1].span.last + 1 : 0, last};
    r->vnodes = xrealloc(r->vnodes, ++r->vnode_count * sizeof(vnode));
    r->vnodes[r->vnode_count - 1] =
        (vnode){span, 1, 1, .copy_count = follower ? 2 : 1,
                .copies = {{primary, COPY_COMPLETE, 1}, {follower, COPY_COMPLETE, 1}}};
}

static void start(scene *s, cluster_policy policy) {
    policy.settings = s->stored->settings;
    policy.copies = s->stored->vnodes->copy_count;
    policy.vnodes = 1;
    policy.lost_after = 5 * TIMEOUT;
    policy.shrink_after = SHRINK_AFTER;
    s->planner = planner_new(&policy, s->stored, 1, s->now, count_event, s);
    ring_release(s->stored);
}

static void hear(scene *s, const ring *r, const member *node) {
    heartbeat beat = {.identity = node->identity, .cluster = 1, .ring_version = r->version};
    beat.copies = xcalloc(r->vnode_count, sizeof *beat.copies);
    for (const vnode *entry = r->vnodes; entry < r->vnodes + r->vnode_count; entry++)
        if (vnode_copy_on(entry, node->id))
            beat.copies[beat.copy_count++] =
                (copy_report){entry->span.last, entry->version, true, .confirmed = true};
    if (planner_hear(s->planner, &beat, s->now).retire)
        planner_process_exited(s->planner, node->identity.ticket, s->now);
}

/* Returns how many versions of the ring that took. */
static uint64_t pass(scene *s, millis duration) {
    uint64_t before = planner_ring(s->planner)->version;
    for (millis end = s->now + duration; s->now < end; s->now += STEP) {
        const ring *r = planner_ring(s->planner);
        for (size_t i = 0; i < r->nodes.count; i++)
            if (!r->nodes.members[i].exited)
                hear(s, r, &r->nodes.members[i]);
        planner_plan(s->planner, s->now);
        ring *next = planner_take_draft(s->planner);
        if (next)
            planner_published(s->planner, next);
        ring_release(next);
    }
    return planner_ring(s->planner)->version - before;
}

/* n3 stays empty: it could only take from n1, which shares its host and has no excess. */
START_TEST(an_empty_node_does_not_keep_a_shrunk_ring_from_merging) {
    scene s = new_scene();
    add_node(&s, "a", 400 * MIB, false);
    add_node(&s, "b", 100 * MIB, false);
    add_node(&s, "a", 100 * MIB, false);
    add_node(&s, "a", 100 * MIB, true);
    add_entry(&s, PERCENT(1), 2, 1);
    add_entry(&s, PERCENT(31), 1, 2);
    add_entry(&s, PERCENT(65), 2, 1);
    add_entry(&s, UINT32_MAX, 1, 2);
    start(&s, (cluster_policy){.nodes = 1, .max_nodes = 4});
    pass(&s, 2 * SHRINK_AFTER);
    ck_assert_uint_eq(pass(&s, SHRINK_AFTER), 0);
    ck_assert_uint_eq(planner_ring(s.planner)->vnode_count, 3);
    planner_free(s.planner);
}

void add_tests(TCase *tests) {
    tcase_add_test(tests, an_empty_node_does_not_keep_a_shrunk_ring_from_merging);
}
