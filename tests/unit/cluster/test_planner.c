/* The rules of failover, one at a time, against scripted heartbeats. tests/sim covers the rest. */
#include "tests/unit/unit.h"

#include "common/base/alloc.h"
#include "master/planner/cluster.h"

#include <stdio.h>

#define TIMEOUT ((millis)1000)
#define LOST_AFTER (5 * TIMEOUT)
#define NODES 4 /* n1 is the primary, and the last holds nothing */
#define BALANCER_TOKEN 99

typedef struct {
    cluster *cluster;
    millis now;
    struct {
        bool silent;
        uint64_t sequence;
        millis vouched_at;
    } nodes[NODES + 1];
    bool balancer_silent;
    member_id reachable;
    unsigned losses;
} scene;

static member_identity identity_of(uint64_t token) {
    member_identity made = {token, token, .memory_limit = 100 * MIB};
    snprintf(made.url, sizeof made.url, "http://host:%u", (unsigned)token);
    return made;
}

static void count_losses(void *context, const cluster_event *event) {
    ((scene *)context)->losses += event->type == EVENT_DATA_LOST;
}

static void open_scene(scene *s, unsigned copies, uint64_t floor) {
    cluster_policy policy = {.settings = {1, WRITE_ACK_MAJORITY, TIMEOUT, 10 * TIMEOUT, MIB},
                             .max_nodes = NODES,
                             .vnodes = 1,
                             .copies = copies,
                             .lost_after = LOST_AFTER};
    ring *stored = ring_new(1, policy.settings);
    stored->version = 1;
    stored->vnode_count = 1;
    stored->vnodes = xmalloc(sizeof(vnode));
    *stored->vnodes = (vnode){WHOLE_RING, 1, 1, floor, .copy_count = copies};
    for (member_id id = 1; id <= NODES; id++) {
        member_identity identity = identity_of(id);
        member_add(&stored->nodes, &identity, MEMBER_ACTIVE);
        stored->vnodes->copies[id - 1] = (vnode_copy){id, COPY_COMPLETE, 1};
    }
    *s = (scene){.now = 100 * TIMEOUT};
    s->cluster = cluster_new(&policy, stored, 1, s->now, count_losses, s);
    ring_release(stored);
}

static const vnode *entry_of(const scene *s) {
    return ring_owner(cluster_ring(s->cluster), UINT32_MAX);
}

static void hear_node(scene *s, member_id id) {
    heartbeat beat = {.identity = identity_of(id), .cluster = 1};
    beat.ring_version = cluster_ring(s->cluster)->version;
    copy_report report = {UINT32_MAX, entry_of(s)->version, true, s->nodes[id].sequence,
                          .vouched_ago = s->now - s->nodes[id].vouched_at};
    beat.copies = xmemdup(&report, sizeof report);
    beat.copy_count = vnode_copy_on(entry_of(s), id) != NULL;
    cluster_hear(s->cluster, &beat, s->now);
}

static void pass(scene *s, millis duration) {
    for (millis end = s->now + duration; s->now < end; s->now += TIMEOUT / 20) {
        for (member_id id = 1; id <= NODES; id++)
            if (!s->nodes[id].silent)
                hear_node(s, id);
        if (!s->balancer_silent) {
            heartbeat beat = {true, identity_of(BALANCER_TOKEN), .reachable_count = 1};
            beat.reachable = xmemdup(&s->reachable, sizeof s->reachable);
            cluster_hear(s->cluster, &beat, s->now);
        }
        cluster_plan(s->cluster, s->now);
        ring *next = cluster_take_draft(s->cluster);
        if (next)
            cluster_published(s->cluster, next);
        ring_release(next);
    }
}

static void kill_node(scene *s, member_id id) {
    s->nodes[id].silent = true;
    cluster_process_exited(s->cluster, id, s->now);
}

START_TEST(the_furthest_follower_succeeds_an_exited_primary_at_once) {
    scene s;
    open_scene(&s, 3, 0);
    s.nodes[2].sequence = 10;
    s.nodes[3].sequence = 11;
    s.nodes[2].vouched_at = s.nodes[3].vouched_at = s.now;
    kill_node(&s, 1);
    pass(&s, TIMEOUT / 10);
    ck_assert_uint_eq(vnode_primary(entry_of(&s)), 3);
    ck_assert_uint_eq(entry_of(&s)->floor, 11);
    ck_assert_uint_eq(s.losses, 0);
    cluster_free(s.cluster);
}
END_TEST

START_TEST(promotion_waits_out_a_followers_last_vouch) {
    scene s;
    open_scene(&s, 2, 0);
    s.nodes[1].silent = true;
    pass(&s, TIMEOUT);
    s.nodes[2].vouched_at = s.now;
    pass(&s, TIMEOUT * 9 / 10);
    ck_assert_int_eq(entry_of(&s)->phase, VNODE_FENCED);
    pass(&s, TIMEOUT * 3 / 10);
    ck_assert_uint_eq(vnode_primary(entry_of(&s)), 2);
    cluster_free(s.cluster);
}
END_TEST

START_TEST(a_minority_is_promoted_only_after_lost_after_and_with_a_warning) {
    scene s;
    open_scene(&s, 3, 0);
    s.nodes[1].silent = s.nodes[2].silent = true;
    pass(&s, LOST_AFTER - TIMEOUT);
    ck_assert_int_eq(entry_of(&s)->phase, VNODE_SERVING);
    ck_assert_uint_eq(vnode_primary(entry_of(&s)), 1);
    pass(&s, 2 * TIMEOUT);
    ck_assert_uint_eq(vnode_primary(entry_of(&s)), 3);
    ck_assert_uint_eq(s.losses, 1);
    cluster_free(s.cluster);
}
END_TEST

START_TEST(a_follower_behind_the_last_failover_is_not_trusted) {
    scene s;
    open_scene(&s, 2, 50);
    s.nodes[2].sequence = 49;
    s.nodes[1].silent = true;
    pass(&s, 3 * TIMEOUT);
    ck_assert_int_eq(entry_of(&s)->phase, VNODE_FENCED);
    s.nodes[1].silent = false;
    s.nodes[1].sequence = 50;
    pass(&s, TIMEOUT / 5);
    ck_assert_int_eq(entry_of(&s)->phase, VNODE_SERVING);
    ck_assert_uint_eq(vnode_primary(entry_of(&s)), 1);
    ck_assert_uint_eq(s.losses, 0);
    cluster_free(s.cluster);
}
END_TEST

START_TEST(a_silent_sole_copy_is_given_up_only_if_the_balancers_agree) {
    scene s;
    open_scene(&s, 1, 0);
    s.nodes[1].silent = true;
    s.reachable = 1;
    pass(&s, 2 * LOST_AFTER);
    s.balancer_silent = true;
    pass(&s, 2 * LOST_AFTER);
    ck_assert_uint_eq(s.losses, 0);
    s.balancer_silent = false;
    s.reachable = 0;
    pass(&s, TIMEOUT);
    ck_assert_uint_eq(s.losses, 1);
    ck_assert_uint_ne(vnode_primary(entry_of(&s)), 1);
    cluster_free(s.cluster);
}
END_TEST

START_TEST(lost_keys_get_a_new_node_when_none_is_active) {
    scene s;
    open_scene(&s, 1, 0);
    failure why;
    s.nodes[1].silent = true;
    cluster_set_supply(s.cluster, 1);
    for (member_id id = 1; id <= NODES; id++)
        ck_assert_int_eq(cluster_remove_node(s.cluster, id, s.now, &why), WISH_ACCEPTED);
    pass(&s, LOST_AFTER + TIMEOUT);
    ck_assert_uint_eq(cluster_nodes_wanted(s.cluster), 1);
    cluster_free(s.cluster);
}
END_TEST

START_TEST(a_master_that_was_paused_blames_nobody) {
    scene s;
    open_scene(&s, 2, 0);
    pass(&s, TIMEOUT);
    s.now += 10 * TIMEOUT;
    s.nodes[1].silent = true;
    pass(&s, TIMEOUT / 2);
    ck_assert(!member_find(&cluster_ring(s.cluster)->nodes, 1)->dead);
    pass(&s, TIMEOUT);
    ck_assert(member_find(&cluster_ring(s.cluster)->nodes, 1)->dead);
    cluster_free(s.cluster);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, the_furthest_follower_succeeds_an_exited_primary_at_once);
    tcase_add_test(tests, promotion_waits_out_a_followers_last_vouch);
    tcase_add_test(tests, a_minority_is_promoted_only_after_lost_after_and_with_a_warning);
    tcase_add_test(tests, a_follower_behind_the_last_failover_is_not_trusted);
    tcase_add_test(tests, a_silent_sole_copy_is_given_up_only_if_the_balancers_agree);
    tcase_add_test(tests, lost_keys_get_a_new_node_when_none_is_active);
    tcase_add_test(tests, a_master_that_was_paused_blames_nobody);
}
