#include "tests/unit/unit.h"

#include "tests/unit/balancer/stage.h"

enum {
    PATIENT = 60000,
    HASTY = 300,
};

START_TEST(replies_keep_the_order_of_their_requests) {
    stage *s = stage_new(PATIENT);
    client_read(&s->one, "low");
    client_read(&s->one, "high");
    stage_await(s, &s->b.count, 1);
    node_answer(&s->b, 0, "second", 0);
    stage_settle(s);
    client_expect(&s->one, "");
    node_answer(&s->a, 0, "first", 0);
    stage_await(s, &s->one.delivered, 2);
    client_expect(&s->one, "first second");
    stage_free(s);
}
END_TEST

START_TEST(write_waits_for_its_clients_read_of_the_same_key) {
    stage *s = stage_new(PATIENT);
    client_read(&s->one, "low");
    client_write(&s->one, "lower", 1);
    client_write(&s->one, "low", 1);
    stage_await(s, &s->a.count, 2);
    stage_settle(s);
    ck_assert_uint_eq(s->a.count, 2);
    node_answer(&s->a, 0, "old", 0);
    stage_await(s, &s->a.count, 3);
    stage_free(s);
}
END_TEST

START_TEST(nothing_overtakes_a_request_that_must_be_sent_again) {
    stage *s = stage_new(PATIENT);
    client_write(&s->one, "low", 1);
    client_read(&s->one, "low");
    stage_await(s, &s->a.count, 2);
    ring *moved = stage_draft(s);
    stage_move(moved, LOW, &s->b);
    node_share_ring(&s->a, moved);
    node_decline(&s->a, 0, OUTCOME_MOVED);
    stage_settle(s);
    client_read(&s->one, "low");
    stage_settle(s);
    ck_assert_uint_eq(s->b.count, 0);

    node_decline(&s->a, 1, OUTCOME_MOVED);
    stage_await(s, &s->b.count, 3);
    ck_assert(s->b.requests[0].flags & REQUEST_WRITES);
    ck_assert_uint_eq(s->b.requests[0].version, 2);
    stage_free(s);
}
END_TEST

START_TEST(old_primary_that_lives_is_waited_for) {
    stage *s = stage_new(PATIENT);
    client_write(&s->one, "low", 1);
    stage_await(s, &s->a.count, 1);
    ring *moved = stage_draft(s);
    stage_move(moved, LOW, &s->b);
    stage_install(s, moved);
    client_write(&s->one, "low", 1);
    stage_settle(s);
    ck_assert_uint_eq(s->b.count, 0);
    node_answer(&s->a, 0, "done", 0);
    stage_await(s, &s->b.count, 1);
    client_expect(&s->one, "done");
    stage_free(s);
}
END_TEST

START_TEST(owner_that_points_elsewhere_causes_neither_spin_nor_failure) {
    stage *s = stage_new(PATIENT);
    client_write(&s->one, "low", 1);
    millis start = clock_steady();
    for (size_t i = 0; i < 5; i++) {
        stage_await(s, &s->a.count, i + 1);
        node_decline(&s->a, i, OUTCOME_MOVED);
    }
    stage_await(s, &s->a.count, 6);
    ck_assert_int_ge(clock_steady() - start, 5 * (ROUTER_TICK / 2 - 1));
    node_answer(&s->a, 5, "done", 0);
    stage_await(s, &s->one.delivered, 1);
    client_expect(&s->one, "done");
    stage_free(s);
}
END_TEST

static stage *stage_with_records(millis request_timeout) {
    stage *s = stage_new(request_timeout);
    ring *raised = stage_draft(s);
    raised->protocol = PROTOCOL_EXACTLY_ONCE;
    stage_install(s, raised);
    return s;
}

START_TEST(broken_link_resends_writes_in_order_under_their_counters) {
    stage *s = stage_with_records(PATIENT);
    for (int i = 0; i < 3; i++)
        client_write(&s->one, "low", 1);
    stage_await(s, &s->a.count, 3);
    node_hang_up(&s->a);
    stage_await(s, &s->a.count, 6);
    for (size_t i = 0; i < 6; i++)
        ck_assert_uint_eq(s->a.requests[i].counter, 1 + i % 3);
    node_answer(&s->a, 3, "first", 0);
    node_decline(&s->a, 4, OUTCOME_REFUSED);
    node_decline(&s->a, 5, OUTCOME_FORGOTTEN);
    stage_await(s, &s->one.delivered, 3);
    client_expect(&s->one, "first 504 504");
    stage_free(s);
}

START_TEST(stuck_write_holds_back_only_its_own_entrys_watermark) {
    stage *s = stage_with_records(PATIENT);
    client_write(&s->one, "high", 1);
    client_write(&s->two, "low", 1);
    client_write(&s->two, "lower", 1);
    stage_await(s, &s->a.count, 2);
    node_answer(&s->a, 0, "done", 0);
    stage_await(s, &s->a.watermark, s->a.requests[1].counter);
    ck_assert_uint_le(s->b.watermark, s->b.requests[0].counter);
    stage_free(s);
}

START_TEST(write_that_a_write_in_doubt_waits_for_says_so) {
    stage *s = stage_with_records(PATIENT);
    client_write(&s->one, "low", 1);
    client_write(&s->one, "low", 1);
    stage_await(s, &s->a.count, 2);
    node_decline(&s->a, 0, OUTCOME_MOVED);
    node_decline(&s->a, 1, OUTCOME_UNKNOWN);
    stage_await(s, &s->a.count, 4);
    ck_assert_uint_gt(s->a.requests[2].counter, s->a.requests[3].counter);
    ck_assert(s->a.requests[2].flags & REQUEST_UNBLOCKS);
    ck_assert(!(s->a.requests[3].flags & REQUEST_UNBLOCKS));
    stage_free(s);
}

START_TEST(write_in_doubt_is_not_repeated_in_another_cluster) {
    stage *s = stage_with_records(PATIENT);
    client_write(&s->one, "low", 1);
    stage_await(s, &s->a.count, 1);
    ring *fresh = stage_draft(s);
    fresh->cluster++;
    stage_install(s, fresh);
    stage_await(s, &s->one.delivered, 1);
    client_expect(&s->one, "504");
    stage_free(s);
}

START_TEST(command_that_is_too_new_for_the_ring_is_never_sent) {
    stage *s = stage_new(1000);
    operation *op = session_prepare(&s->one.session);
    operation_put_command(op, command_by_id(COMMAND_HLEN), 0, 1);
    put_bytes(&op->commands.own, SLICE("low"));
    session_submit(&s->one.session, op);
    stage_await(s, &s->one.delivered, 1);
    stage_settle(s);
    client_expect(&s->one, "503");
    ck_assert_uint_eq(s->a.count + s->b.count, 0);
    stage_free(s);
}
END_TEST

START_TEST(first_protocol_resends_reads_and_never_writes) {
    stage *s = stage_new(PATIENT);
    client_write(&s->one, "low", 1);
    client_read(&s->one, "low");
    stage_await(s, &s->a.count, 2);
    node_hang_up(&s->a);
    stage_await(s, &s->a.count, 3);
    ck_assert_uint_eq(s->a.requests[2].flags, 0);
    node_answer(&s->a, 2, "value", 0);
    stage_await(s, &s->one.delivered, 2);
    client_expect(&s->one, "504 value");
    stage_free(s);
}
END_TEST

START_TEST(failover_abandons_the_dead_primary_and_ignores_its_late_replies) {
    stage *s = stage_new(PATIENT);
    client_write(&s->one, "low", 1);
    client_read(&s->one, "low");
    stage_await(s, &s->a.count, 2);
    ring *promoted = stage_draft(s);
    member_find(&promoted->nodes, s->a.id)->dead = true;
    stage_move(promoted, LOW, &s->b);
    stage_install(s, promoted);
    stage_await(s, &s->b.count, 1);
    node_answer(&s->a, 0, "late", 0);
    node_answer(&s->a, 1, "stale", 0);
    stage_settle(s);
    node_answer(&s->b, 0, "fresh", 0);
    stage_await(s, &s->one.delivered, 2);
    client_expect(&s->one, "504 fresh");
    stage_free(s);
}
END_TEST

START_TEST(node_that_only_the_master_has_lost_is_used_and_reported) {
    stage *s = stage_new(PATIENT);
    ring *worried = stage_draft(s);
    member_find(&worried->nodes, s->a.id)->dead = true;
    stage_install(s, worried);
    client_read(&s->one, "low");
    stage_await(s, &s->a.count, 1);
    heartbeat beat = {0};
    router_describe(s->router, &beat);
    ck_assert_uint_eq(beat.reachable.count, 1);
    ck_assert_uint_eq(beat.reachable.ids[0], s->a.id);
    heartbeat_free(&beat);
    stage_free(s);
}
END_TEST

START_TEST(fresh_cluster_gets_links_of_its_own) {
    stage *s = stage_new(PATIENT);
    client_write(&s->one, "low", 1);
    client_read(&s->one, "low");
    stage_await(s, &s->a.count, 2);
    ring *fresh = stage_draft(s);
    fresh->cluster++;
    stage_move(fresh, LOW, &s->b);
    stage_install(s, fresh);
    stage_await(s, &s->b.count, 1);
    stage_settle(s);
    client_expect(&s->one, "504");
    ck_assert_ptr_null(s->a.wire);
    stage_free(s);
}
END_TEST

START_TEST(silence_leaves_only_sent_writes_in_doubt) {
    stage *s = stage_new(HASTY);
    client_write(&s->one, "low", 1);
    client_read(&s->one, "low");
    client_write(&s->one, "lower", 1);
    stage_await(s, &s->a.count, 3);
    ck_assert_uint_lt(s->a.requests[0].patience, HASTY);
    node_decline(&s->a, 2, OUTCOME_REFUSED);
    stage_await(s, &s->one.delivered, 3);
    client_expect(&s->one, "504 503 503");
    stage_free(s);
}
END_TEST

START_TEST(pipeline_to_a_lost_node_waits_once_and_spares_other_nodes) {
    stage *s = stage_new(HASTY);
    ring *bereft = stage_draft(s);
    member *lost = member_find(&bereft->nodes, s->a.id);
    lost->dead = lost->exited = true;
    stage_install(s, bereft);
    client_write(&s->one, "low", 1);
    client_write(&s->one, "high", 1);
    for (int i = 0; i < 200; i++)
        client_write(&s->one, "low", 1);
    stage_await(s, &s->b.count, 1);
    node_answer(&s->b, 0, "done", 0);
    stage_await(s, &s->one.delivered, 202);
    ck_assert_mem_eq(buffer_data(&s->one.log), "503 done 503 503", 16);
    stage_free(s);
}
END_TEST

START_TEST(held_writes_stop_writes_but_not_reads_and_room_is_shared) {
    stage *s = stage_new(PATIENT);
    client_write(&s->one, "low", 3 * MIB);
    stage_await(s, &s->a.count, 1);
    client_read(&s->two, "low");
    client_write(&s->two, "lower", 3 * MIB);
    client_write(&s->one, "low", 3 * MIB);
    stage_await(s, &s->a.count, 2);
    stage_settle(s);
    ck_assert_uint_eq(s->a.count, 2);
    ck_assert(!session_has_room(&s->one.session));
    node_answer(&s->a, 0, "done", 0);
    stage_await(s, &s->a.count, 3);
    ck_assert_uint_eq(s->a.requests[2].client, s->a.requests[1].client);
    stage_free(s);
}
END_TEST

START_TEST(replies_that_find_no_room_are_fetched_again_in_order) {
    stage *s = stage_new(PATIENT);
    for (int i = 0; i < 4; i++)
        client_read(&s->one, "low");
    stage_await(s, &s->a.count, 4);
    node_answer(&s->a, 0, "1", 6 * MIB);
    node_answer(&s->a, 1, "2", 6 * MIB);
    node_answer(&s->a, 2, "dropped", 6 * MIB);
    node_answer(&s->a, 3, "older-than-the-one-before", 0);
    stage_settle(s);
    client_expect(&s->one, "1");
    ck_assert_uint_eq(s->a.count, 4);

    session_drained(&s->one.session);
    stage_await(s, &s->a.count, 5);
    node_answer(&s->a, 4, "3", 0);
    session_drained(&s->one.session);
    stage_await(s, &s->a.count, 6);
    node_answer(&s->a, 5, "4", 0);
    stage_await(s, &s->one.delivered, 4);
    client_expect(&s->one, "1 2 3 4");
    stage_free(s);
}
END_TEST

START_TEST(client_may_leave_with_requests_in_flight_and_waiting) {
    stage *s = stage_new(PATIENT);
    client_write(&s->one, "low", 3 * MIB);
    client_write(&s->one, "low", 1);
    stage_await(s, &s->a.count, 1);
    const session_handlers *handlers = s->one.session.handlers;
    session_close(&s->one.session);
    session_open(&s->one.session, s->router, &s->one.account, handlers, &s->one);
    client_write(&s->two, "low", 1);
    node_answer(&s->a, 0, "unwanted", 0);
    stage_await(s, &s->a.count, 2);
    node_answer(&s->a, 1, "done", 0);
    stage_await(s, &s->two.delivered, 1);
    client_expect(&s->one, "");
    stage_free(s);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, write_that_a_write_in_doubt_waits_for_says_so);
    tcase_add_test(tests, replies_keep_the_order_of_their_requests);
    tcase_add_test(tests, write_waits_for_its_clients_read_of_the_same_key);
    tcase_add_test(tests, nothing_overtakes_a_request_that_must_be_sent_again);
    tcase_add_test(tests, old_primary_that_lives_is_waited_for);
    tcase_add_test(tests, owner_that_points_elsewhere_causes_neither_spin_nor_failure);
    tcase_add_test(tests, broken_link_resends_writes_in_order_under_their_counters);
    tcase_add_test(tests, stuck_write_holds_back_only_its_own_entrys_watermark);
    tcase_add_test(tests, write_in_doubt_is_not_repeated_in_another_cluster);
    tcase_add_test(tests, command_that_is_too_new_for_the_ring_is_never_sent);
    tcase_add_test(tests, first_protocol_resends_reads_and_never_writes);
    tcase_add_test(tests, failover_abandons_the_dead_primary_and_ignores_its_late_replies);
    tcase_add_test(tests, node_that_only_the_master_has_lost_is_used_and_reported);
    tcase_add_test(tests, fresh_cluster_gets_links_of_its_own);
    tcase_add_test(tests, silence_leaves_only_sent_writes_in_doubt);
    tcase_add_test(tests, pipeline_to_a_lost_node_waits_once_and_spares_other_nodes);
    tcase_add_test(tests, held_writes_stop_writes_but_not_reads_and_room_is_shared);
    tcase_add_test(tests, replies_that_find_no_room_are_fetched_again_in_order);
    tcase_add_test(tests, client_may_leave_with_requests_in_flight_and_waiting);
}
