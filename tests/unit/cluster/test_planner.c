/* The rules of failover, one at a time, against scripted heartbeats. tests/sim covers the rest. */
#include "tests/unit/unit.h"

#include "common/base/alloc.h"
#include "common/cluster/ring_json.h"
#include "master/planner/admin_requests.h"
#include "master/planner/planner.h"

#include <stdio.h>

#define TIMEOUT ((millis)1000)
#define LOST_AFTER (5 * TIMEOUT)
#define NODES 4 /* n1 is the primary, and the last holds nothing */
#define BALANCERS 2
#define BALANCER_TOKEN 99
#define EPOCH ((millis)1800000000000)
#define HOUR ((millis)3600000)

typedef struct {
    planner *planner;
    millis now;
    struct {
        bool silent;
        uint64_t sequence;
        millis vouched_at;
        member_id stalled;
        millis wall_error;
        bool is_old;
    } nodes[NODES + 1];
    bool balancer_silent;
    member_id reachable;
    member_id unreachable[BALANCERS]; /* as each balancer says */
    millis wall_error;                /* of the master, and of every member */
    millis master_error;              /* of the master, on top of that */
    millis cluster_time;              /* as last answered */
    bool is_empty;
    unsigned losses;
    unsigned events[EVENT_AT_CAPACITY + 1];
    cluster_policy policy;
} scene;

static member_identity identity_of(uint64_t token) {
    member_identity made = {token, token, .memory_limit = 100 * MIB, .protocol = PROTOCOL_LATEST};
    snprintf(made.url, sizeof made.url, "http://host:%u", (unsigned)token);
    return made;
}

static void count_losses(void *context, const cluster_event *event) {
    scene *s = context;
    s->losses += event->type == EVENT_DATA_LOST;
    s->events[event->type]++;
}

static void open_scene(scene *s, unsigned copies, uint64_t floor) {
    cluster_policy policy = {.settings = {1, WRITE_ACK_MAJORITY, TIMEOUT, 10 * TIMEOUT, MIB},
                             .max_nodes = NODES,
                             .vnodes = 1,
                             .copies = copies,
                             .lost_after = LOST_AFTER,
                             .url = "http://host:7001"};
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
    *s = (scene){.now = 100 * TIMEOUT, .policy = policy};
    s->planner = planner_new(&policy, stored, 1, s->now, count_losses, s);
    ring_release(stored);
}

static const vnode *entry_of(const scene *s) {
    return ring_owner(planner_ring(s->planner), UINT32_MAX);
}

static void restart_master(scene *s) {
    ring *stored = ring_retain(planner_ring(s->planner));
    planner_free(s->planner);
    s->planner = planner_new(&s->policy, stored, 1, s->now, count_losses, s);
    ring_release(stored);
}

static const member *listed(const scene *s, member_id id) {
    return member_find(&planner_ring(s->planner)->nodes, id);
}

static void hear_node(scene *s, member_id id) {
    heartbeat beat = {.identity = identity_of(id), .cluster = 1};
    beat.identity.protocol -= s->nodes[id].is_old;
    beat.wall = s->nodes[id].is_old ? 0 : EPOCH + s->now + s->wall_error + s->nodes[id].wall_error;
    beat.items = !s->is_empty;
    beat.cluster_time = s->cluster_time;
    beat.ring_version = planner_ring(s->planner)->version;
    copy_report report = {UINT32_MAX,
                          entry_of(s)->version,
                          true,
                          s->nodes[id].sequence,
                          .vouched_ago = s->now - s->nodes[id].vouched_at,
                          .stalled = s->nodes[id].stalled};
    beat.copies = xmemdup(&report, sizeof report);
    beat.copy_count = vnode_copy_on(entry_of(s), id) != NULL;
    millis told = planner_hear(s->planner, &beat, s->now).cluster_time;
    s->cluster_time = told ? told : s->cluster_time;
}

static void hear_balancer(scene *s, unsigned index) {
    heartbeat beat = {true, identity_of(BALANCER_TOKEN + index),
                      .wall = EPOCH + s->now + s->wall_error};
    member_list_add(&beat.reachable, s->reachable);
    member_list_add(&beat.unreachable, s->unreachable[index]);
    planner_hear(s->planner, &beat, s->now);
}

static void pass(scene *s, millis duration) {
    for (millis end = s->now + duration; s->now < end; s->now += TIMEOUT / 20) {
        planner_set_clocks(s->planner, s->now, EPOCH + s->now + s->wall_error + s->master_error);
        for (member_id id = 1; id <= NODES; id++)
            if (!s->nodes[id].silent)
                hear_node(s, id);
        for (unsigned i = 0; i < BALANCERS && !s->balancer_silent; i++)
            hear_balancer(s, i);
        s->cluster_time += s->cluster_time ? TIMEOUT / 20 : 0;
        planner_plan(s->planner, s->now);
        ring *next = planner_take_draft(s->planner);
        if (next)
            planner_published(s->planner, next);
        ring_release(next);
    }
}

static void kill_node(scene *s, member_id id) {
    s->nodes[id].silent = true;
    planner_process_exited(s->planner, id, s->now);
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
    planner_free(s.planner);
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
    planner_free(s.planner);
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
    planner_free(s.planner);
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
    planner_free(s.planner);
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
    planner_free(s.planner);
}
END_TEST

START_TEST(lost_keys_get_a_new_node_when_none_is_active) {
    scene s;
    open_scene(&s, 1, 0);
    failure why;
    s.nodes[1].silent = true;
    planner_set_supply(s.planner, 1);
    for (member_id id = 1; id <= NODES; id++)
        ck_assert_int_eq(planner_remove_node(s.planner, id, s.now, &why), ADMIN_ACCEPTED);
    pass(&s, LOST_AFTER + TIMEOUT);
    ck_assert_uint_eq(planner_nodes_wanted(s.planner), 1);
    planner_free(s.planner);
}
END_TEST

START_TEST(a_master_that_was_paused_blames_nobody) {
    scene s;
    open_scene(&s, 2, 0);
    pass(&s, TIMEOUT);
    s.now += 10 * TIMEOUT;
    s.nodes[1].silent = true;
    pass(&s, TIMEOUT / 2);
    ck_assert(!member_find(&planner_ring(s.planner)->nodes, 1)->dead);
    pass(&s, TIMEOUT);
    ck_assert(member_find(&planner_ring(s.planner)->nodes, 1)->dead);
    planner_free(s.planner);
}
END_TEST

START_TEST(a_pause_just_under_the_timeout_is_no_failure) {
    scene s;
    open_scene(&s, 2, 0);
    pass(&s, TIMEOUT);
    s.nodes[2].silent = true;
    pass(&s, TIMEOUT / 4 + TIMEOUT * 19 / 20); /* it paused just before a heartbeat was due */
    s.nodes[2].silent = false;
    pass(&s, TIMEOUT);
    ck_assert_uint_eq(s.events[EVENT_NODE_FAILED] + s.events[EVENT_COPY_DROPPED], 0);
    planner_free(s.planner);
}
END_TEST

START_TEST(a_drained_node_whose_goodbye_was_not_stored_has_not_failed) {
    scene s;
    open_scene(&s, 2, 0);
    failure why;
    ck_assert_int_eq(planner_remove_node(s.planner, NODES, s.now, &why), ADMIN_ACCEPTED);
    pass(&s, TIMEOUT / 10);
    ck_assert_int_eq(listed(&s, NODES)->state, MEMBER_DRAINED);
    s.nodes[NODES].silent = true;
    restart_master(&s);
    pass(&s, 2 * TIMEOUT);
    ck_assert_uint_eq(s.events[EVENT_NODE_FAILED], 0);
    ck_assert_uint_eq(s.events[EVENT_NODE_LEFT], 1);
    planner_free(s.planner);
}
END_TEST

START_TEST(removing_a_silent_primary_still_waits_for_its_lease) {
    scene s;
    open_scene(&s, 2, 0);
    s.nodes[1].silent = true;
    while (entry_of(&s)->phase != VNODE_FENCED) {
        s.nodes[2].vouched_at = s.now;
        pass(&s, 1);
    }
    failure why;
    ck_assert_int_eq(planner_remove_node(s.planner, 1, s.now, &why), ADMIN_ACCEPTED);
    pass(&s, TIMEOUT / 4);
    restart_master(&s);
    pass(&s, TIMEOUT / 2);
    ck_assert_int_eq(entry_of(&s)->phase, VNODE_FENCED);
    pass(&s, TIMEOUT);
    ck_assert_uint_eq(vnode_primary(entry_of(&s)), 2);
    planner_free(s.planner);
}
END_TEST

/* The loop's index says whether the third copy catches up before the other two are lost. */
START_TEST(writes_are_judged_by_the_mode_that_answered_them) {
    scene s;
    open_scene(&s, 3, 0);
    s.nodes[1].sequence = s.nodes[2].sequence = 10;
    s.nodes[3].sequence = _i ? 10 : 9;
    s.policy.settings.write_ack = WRITE_ACK_ALL;
    restart_master(&s);
    pass(&s, TIMEOUT / 2);
    kill_node(&s, 1);
    kill_node(&s, 2);
    pass(&s, TIMEOUT / 2);
    ck_assert_uint_eq(vnode_primary(entry_of(&s)), 3);
    ck_assert_uint_eq(s.losses, _i ? 0 : 1);
    planner_free(s.planner);
}
END_TEST

START_TEST(a_primary_that_the_balancers_cannot_reach_is_replaced_by_the_follower_it_blames) {
    scene s;
    open_scene(&s, 2, 0);
    s.unreachable[0] = 1;
    pass(&s, 3 * TIMEOUT);
    ck_assert_uint_eq(s.events[EVENT_NODE_UNREACHABLE], 0);
    s.unreachable[1] = 1;
    pass(&s, TIMEOUT / 10);
    s.nodes[1].stalled = 2;
    pass(&s, TIMEOUT);
    ck_assert_uint_eq(s.events[EVENT_NODE_UNREACHABLE], 1);
    ck_assert_uint_eq(vnode_primary(entry_of(&s)), 2);
    ck_assert_ptr_null(vnode_copy_on(entry_of(&s), 1));
    s.unreachable[0] = s.unreachable[1] = 0;
    pass(&s, TIMEOUT);
    ck_assert(!listed(&s, 1)->unreachable);
    ck_assert_uint_eq(s.losses, 0);
    planner_free(s.planner);
}
END_TEST

START_TEST(the_protocol_rises_once_the_last_old_member_has_exited) {
    scene s;
    open_scene(&s, 2, 0);
    s.nodes[NODES].is_old = true;
    pass(&s, TIMEOUT);
    s.nodes[NODES].silent = true;
    pass(&s, 3 * TIMEOUT);
    member_identity old = {.protocol = PROTOCOL_FIRST};
    failure why;
    ck_assert(planner_accepts(s.planner, &old, &why));
    kill_node(&s, NODES);
    pass(&s, TIMEOUT / 10);
    ck_assert_uint_eq(planner_ring(s.planner)->protocol, PROTOCOL_LATEST);
    ck_assert(!planner_accepts(s.planner, &old, &why));
    planner_free(s.planner);
}
END_TEST

static millis clock_error(const scene *s) {
    return s->cluster_time - EPOCH - s->now;
}

START_TEST(the_clock_steps_only_when_every_process_has) {
    scene s;
    open_scene(&s, 2, 0);
    pass(&s, 2 * TIMEOUT);
    s.nodes[3].wall_error = 2 * HOUR;
    pass(&s, 5 * TIMEOUT);
    ck_assert_int_eq(clock_error(&s), 0);
    ck_assert_uint_eq(s.events[EVENT_CLOCK_SKEW], 1);

    s.wall_error = HOUR; /* most now agree, and so it slews */
    pass(&s, 10 * TIMEOUT);
    ck_assert_int_gt(clock_error(&s), 0);
    ck_assert_int_le(clock_error(&s), TIMEOUT / 10);

    s.nodes[3].wall_error = 0;
    pass(&s, TIMEOUT);
    ck_assert_int_eq(clock_error(&s), HOUR);
    planner_free(s.planner);
}
END_TEST

START_TEST(a_master_that_resumes_never_imposes_its_own_time) {
    scene s;
    open_scene(&s, 2, 0);
    pass(&s, 2 * TIMEOUT);
    s.master_error = 2 * HOUR;
    restart_master(&s);
    for (int silent = 1; silent >= 0; silent--) {
        for (member_id id = 1; id <= NODES; id++)
            s.nodes[id].silent = silent;
        s.balancer_silent = silent;
        pass(&s, 3 * TIMEOUT);
    }
    ck_assert_int_le(llabs(clock_error(&s)), TIMEOUT / 10);
    planner_free(s.planner);
}
END_TEST

START_TEST(a_stale_heartbeat_does_not_teach_a_new_master_the_time) {
    scene s;
    open_scene(&s, 2, 0);
    pass(&s, 2 * TIMEOUT);
    restart_master(&s);
    s.now += 2 * TIMEOUT;
    s.cluster_time += 2 * TIMEOUT;
    planner_set_clocks(s.planner, s.now, EPOCH + s.now);
    heartbeat stale = {.identity = planner_ring(s.planner)->nodes.members[0].identity,
                       .cluster_time = s.cluster_time - HOUR};
    ck_assert_int_eq(planner_hear(s.planner, &stale, s.now).cluster_time, 0);
    pass(&s, 2 * TIMEOUT);
    ck_assert_int_le(llabs(clock_error(&s)), TIMEOUT / 10);
    planner_free(s.planner);
}

START_TEST(an_upgraded_cluster_takes_its_first_time_from_all_its_nodes) {
    scene s;
    open_scene(&s, 2, 0);
    s.master_error = s.nodes[1].wall_error = 2 * HOUR;
    s.nodes[2].is_old = s.nodes[3].is_old = s.nodes[4].is_old = true;
    pass(&s, 3 * TIMEOUT);
    ck_assert_int_eq(s.cluster_time, 0);
    s.nodes[2].is_old = s.nodes[3].is_old = s.nodes[4].is_old = false;
    pass(&s, TIMEOUT);
    ck_assert_int_eq(clock_error(&s), 0);
    planner_free(s.planner);
}
END_TEST

START_TEST(a_silent_node_keeps_a_new_master_from_making_up_the_time) {
    scene s;
    open_scene(&s, 2, 0);
    s.nodes[1].silent = true;
    s.wall_error = 2 * HOUR;
    pass(&s, 3 * TIMEOUT);
    restart_master(&s);
    s.cluster_time = 0;
    pass(&s, 3 * TIMEOUT);
    ck_assert_int_eq(s.cluster_time, 0);
    planner_free(s.planner);
}

START_TEST(a_wrong_cluster_clock_steps_to_the_right_time_only_when_empty) {
    scene s;
    open_scene(&s, 2, 0);
    s.cluster_time = EPOCH + s.now - 2 * HOUR;
    pass(&s, 5 * TIMEOUT);
    ck_assert_int_lt(clock_error(&s), -2 * HOUR + TIMEOUT);
    s.is_empty = true;
    pass(&s, TIMEOUT);
    ck_assert_int_eq(clock_error(&s), 0);
    planner_free(s.planner);
}
END_TEST

START_TEST(a_paused_node_is_not_called_unreachable) {
    scene s;
    open_scene(&s, 2, 0);
    pass(&s, TIMEOUT);
    s.nodes[2].silent = true;
    s.unreachable[0] = s.unreachable[1] = 2;
    pass(&s, TIMEOUT * 19 / 20);
    s.nodes[2].silent = false;
    pass(&s, TIMEOUT / 4);
    s.unreachable[0] = s.unreachable[1] = 0;
    pass(&s, TIMEOUT);
    ck_assert_uint_eq(s.events[EVENT_NODE_UNREACHABLE] + s.events[EVENT_COPY_DROPPED], 0);
    planner_free(s.planner);
}
END_TEST

START_TEST(draining_an_unreachable_node_does_not_announce_its_return) {
    scene s;
    open_scene(&s, 2, 0);
    s.unreachable[0] = s.unreachable[1] = NODES;
    pass(&s, 2 * TIMEOUT);
    failure why;
    ck_assert_int_eq(planner_remove_node(s.planner, NODES, s.now, &why), ADMIN_ACCEPTED);
    pass(&s, 2 * TIMEOUT);
    ck_assert_str_eq(member_state_name(listed(&s, NODES)), "drained");
    ck_assert_uint_eq(s.events[EVENT_NODE_RETURNED], 0);
    planner_free(s.planner);
}
END_TEST

START_TEST(the_next_master_retires_a_balancer_that_was_removed) {
    scene s;
    open_scene(&s, 2, 0);
    pass(&s, TIMEOUT);
    failure why;
    ck_assert_int_eq(planner_remove_balancer(s.planner, 1, &why), ADMIN_ACCEPTED);
    ring *saved = planner_take_draft(s.planner);
    ring *stored = ring_parse(ring_text(saved), &why);
    planner_published(s.planner, stored);
    ring_release(saved);
    ring_release(stored);
    restart_master(&s);
    heartbeat beat = {.is_balancer = true, .identity = identity_of(BALANCER_TOKEN)};
    ck_assert(planner_hear(s.planner, &beat, s.now).retire);
    planner_free(s.planner);
}
END_TEST

START_TEST(no_entry_is_changed_until_every_copy_has_its_present_version) {
    scene s;
    failure why;
    open_scene(&s, NODES, 0);
    s.nodes[2].silent = true;
    pass(&s, TIMEOUT / 2);
    ck_assert_int_eq(planner_split(s.planner, UINT32_MAX, &why), ADMIN_REFUSED);
    ck_assert_ptr_nonnull(strstr(why.text, "being moved"));
    s.nodes[2].silent = false;
    pass(&s, TIMEOUT / 20);
    ck_assert_int_eq(planner_split(s.planner, UINT32_MAX, &why), ADMIN_REFUSED);
    ck_assert_ptr_nonnull(strstr(why.text, "fewer than the two items"));
    planner_free(s.planner);
}

void add_tests(TCase *tests) {
    tcase_add_test(tests, no_entry_is_changed_until_every_copy_has_its_present_version);
    tcase_add_test(tests, a_master_that_resumes_never_imposes_its_own_time);
    tcase_add_test(tests, a_stale_heartbeat_does_not_teach_a_new_master_the_time);
    tcase_add_test(tests, an_upgraded_cluster_takes_its_first_time_from_all_its_nodes);
    tcase_add_test(tests, a_silent_node_keeps_a_new_master_from_making_up_the_time);
    tcase_add_test(tests, a_wrong_cluster_clock_steps_to_the_right_time_only_when_empty);
    tcase_add_test(tests, a_paused_node_is_not_called_unreachable);
    tcase_add_test(tests, draining_an_unreachable_node_does_not_announce_its_return);
    tcase_add_test(tests, the_next_master_retires_a_balancer_that_was_removed);
    tcase_add_test(tests, a_pause_just_under_the_timeout_is_no_failure);
    tcase_add_test(tests, a_drained_node_whose_goodbye_was_not_stored_has_not_failed);
    tcase_add_test(tests, removing_a_silent_primary_still_waits_for_its_lease);
    tcase_add_loop_test(tests, writes_are_judged_by_the_mode_that_answered_them, 0, 2);
    tcase_add_test(tests,
                   a_primary_that_the_balancers_cannot_reach_is_replaced_by_the_follower_it_blames);
    tcase_add_test(tests, the_protocol_rises_once_the_last_old_member_has_exited);
    tcase_add_test(tests, the_clock_steps_only_when_every_process_has);
    tcase_add_test(tests, the_furthest_follower_succeeds_an_exited_primary_at_once);
    tcase_add_test(tests, promotion_waits_out_a_followers_last_vouch);
    tcase_add_test(tests, a_minority_is_promoted_only_after_lost_after_and_with_a_warning);
    tcase_add_test(tests, a_follower_behind_the_last_failover_is_not_trusted);
    tcase_add_test(tests, a_silent_sole_copy_is_given_up_only_if_the_balancers_agree);
    tcase_add_test(tests, lost_keys_get_a_new_node_when_none_is_active);
    tcase_add_test(tests, a_master_that_was_paused_blames_nobody);
}
