/* What a node does with a write that a balancer sends again. */
#include "tests/unit/cluster/rig.h"

#define ROOM (64 * KIB)
#define BALANCER (NODES + 1)

static const char zeros[100000];

static request counted(uint64_t counter) {
    return (request){.id = (uint32_t)counter, .client = 1, .room = ROOM, .counter = counter};
}

static void increment(rig *r, const vnode *entry, uint64_t counter) {
    send_command(r, entry, counted(counter), COMMAND_INCR, 0, (slice){0});
    exchange(r);
}

static int64_t increment_and_read(rig *r, const vnode *entry, uint64_t counter) {
    buffer *sent = &r->hosts[vnode_primary(entry)].link.output;
    buffer_clear(sent);
    increment(r, entry, counter);
    frame first;
    reply answer;
    ck_assert(frame_parse(buffer_slice(sent), &first) == FRAME_WHOLE);
    ck_assert(reply_parse(first.payload, &answer) && answer.outcome == OUTCOME_DONE);
    int64_t count = value_take(&(decoder){.rest = answer.values}).integer;
    buffer_clear(sent);
    return count;
}

static void promote_follower(rig *r, vnode *entry) {
    entry->copies[0] = entry->copies[--entry->copy_count];
    entry->epoch = r->draft->version + 1;
    publish(r, vnode_primary(entry));
}

static void release(rig *r, member_id id, watermark mark) {
    records_release(dataset_records(r->hosts[id].data), BALANCER, mark);
}

static uint64_t record_bytes(const rig *r, member_id id) {
    return node_count(r->hosts[id].node).record_bytes;
}

static void pass(rig *r, millis duration) {
    for (millis end = r->now + duration; r->now < end; exchange(r))
        r->now += TIMEOUT / 8;
}

START_TEST(repeat_gets_the_first_reply_from_whichever_copy_leads) {
    rig *r = open_rig();
    vnode *entry = r->draft->vnodes;
    ck_assert_int_eq(increment_and_read(r, entry, 1), 1);
    ck_assert_int_eq(increment_and_read(r, entry, 3), 2);
    ck_assert_int_eq(increment_and_read(r, entry, 1), 1);
    promote_follower(r, entry);
    ck_assert_int_eq(increment_and_read(r, entry, 2), 3);
    add_follower(r, entry, 3);
    promote_follower(r, entry);
    for (uint64_t counter = 1; counter <= 4; counter++)
        ck_assert_int_eq(increment_and_read(r, entry, counter), ((int[]){0, 1, 3, 2, 4})[counter]);
    close_rig(r);
}

START_TEST(repeat_waits_until_the_follower_has_the_write) {
    rig *r = open_rig();
    r->partitioned = true;
    increment(r, r->draft->vnodes, 1);
    increment(r, r->draft->vnodes, 1);
    expect_frames(r, 1, "");
    r->partitioned = false;
    exchange(r);
    expect_frames(r, 1, "1=done 1=done");
    close_rig(r);
}

START_TEST(write_below_the_watermark_never_runs) {
    rig *r = open_rig();
    const vnode *halves = r->draft->vnodes;
    ck_assert_int_eq(increment_and_read(r, &halves[0], 2), 1);
    release(r, 1, (watermark){halves[0].span, .counter = 3});
    ck_assert_uint_eq(record_bytes(r, 1), 0);
    increment(r, &halves[0], 1);
    increment(r, &halves[0], 2);
    expect_frames(r, 1, "1=forgotten 2=forgotten");
    ck_assert_int_eq(increment_and_read(r, &halves[0], 3), 2);
    ck_assert_msg(record_bytes(r, 2) == RECORD_COST, "the follower has it from the stream");
    ck_assert_int_eq(increment_and_read(r, &halves[1], 1), 1);
    close_rig(r);
}

START_TEST(follower_gets_a_watermark_from_its_primary_without_a_further_write) {
    rig *r = open_rig();
    increment(r, r->draft->vnodes, 1);
    ck_assert_uint_eq(record_bytes(r, 2), RECORD_COST);
    release(r, 1, (watermark){WHOLE_RING, .counter = 2});
    pass(r, TIMEOUT);
    ck_assert_uint_eq(record_bytes(r, 2), 0);
    close_rig(r);
}

START_TEST(silent_balancer_loses_its_records_and_no_copy_runs_their_writes) {
    rig *r = open_rig();
    vnode *entry = r->draft->vnodes;
    r->draft->settings.request_timeout = TIMEOUT;
    publish(r, 1);
    ck_assert_int_eq(increment_and_read(r, entry, 1), 1);
    pass(r, 3 * TIMEOUT - TIMEOUT / 8);
    ck_assert_uint_eq(record_bytes(r, 1) + record_bytes(r, 2), 2 * RECORD_COST);
    pass(r, TIMEOUT);
    ck_assert_uint_eq(record_bytes(r, 1) + record_bytes(r, 2), 0);

    promote_follower(r, entry);
    add_follower(r, entry, 3);
    promote_follower(r, entry);
    increment(r, entry, 1);
    expect_frames(r, 3, "1=forgotten");
    ck_assert_int_eq(increment_and_read(r, entry, 2), 2);
    close_rig(r);
}

START_TEST(record_of_a_write_that_a_failover_lost_does_not_come_back) {
    rig *r = open_rig();
    vnode *entry = r->draft->vnodes;
    r->partitioned = true;
    increment(r, entry, 1);
    promote_follower(r, entry);
    r->partitioned = false;
    add_follower(r, entry, 1);
    promote_follower(r, entry);
    ck_assert_int_eq(increment_and_read(r, entry, 2), 1);
    ck_assert_int_eq(increment_and_read(r, entry, 1), 2);
    close_rig(r);
}

START_TEST(repeat_asks_for_room_for_its_recorded_reply) {
    rig *r = open_rig();
    vnode *entry = r->draft->vnodes;
    request roomy = counted(2);
    roomy.room = 2 * sizeof zeros;
    send_command(r, entry, counted(1), COMMAND_SET, 0, (slice){zeros, sizeof zeros});
    send_command(r, entry, roomy, COMMAND_GETDEL, 0, (slice){0});
    exchange(r);
    promote_follower(r, entry);
    send_command(r, entry, counted(2), COMMAND_GETDEL, 0, (slice){0});
    expect_frames(r, 2, "2=kept:100005");
    send_number(r, 2, FRAME_RESUME, 1);
    send_command(r, entry, roomy, COMMAND_GETDEL, 0, (slice){0});
    ck_assert_uint_gt(buffer_size(&r->hosts[2].link.output), sizeof zeros);
    close_rig(r);
}

START_TEST(spared_record_outlives_the_watermark_on_every_later_copy) {
    rig *r = open_rig();
    vnode *entry = r->draft->vnodes;
    for (uint64_t counter = 1; counter <= 3; counter++)
        increment(r, entry, counter);
    buffer spared = {0};
    put_u64(&spared, 2);
    release(r, 1, (watermark){entry->span, 4, buffer_slice(&spared)});
    release(r, 1, (watermark){entry->span, .counter = 2});
    increment(r, entry, 4);
    ck_assert_uint_eq(record_bytes(r, 2), (size_t)2 * RECORD_COST);
    promote_follower(r, entry);
    add_follower(r, entry, 3);
    promote_follower(r, entry);
    ck_assert_int_eq(increment_and_read(r, entry, 2), 2);
    release(r, 3, (watermark){entry->span, .counter = 5});
    ck_assert_uint_eq(record_bytes(r, 3), 0);
    buffer_free(&spared);
    close_rig(r);
}

START_TEST(a_stream_frees_no_record_outside_its_arc) {
    rig *r = open_rig();
    vnode *halves = r->draft->vnodes;
    halves[1].copy_count = 1;
    publish(r, 1);
    increment(r, &halves[1], 1);
    release(r, 1, (watermark){WHOLE_RING, .counter = 2});
    increment(r, &halves[0], 2);
    ck_assert_int_eq(increment_and_read(r, &halves[1], 1), 1);
    close_rig(r);
}

START_TEST(records_behind_a_missing_write_hold_later_writes_but_not_that_one) {
    rig *r = open_rig();
    const vnode *entry = r->draft->vnodes;
    request roomy = counted(2);
    roomy.room = 2 * sizeof zeros;
    send_command(r, entry, (request){0}, COMMAND_SET, 0, (slice){zeros, sizeof zeros});
    for (exchange(r); has_answered(r, 1) && roomy.counter < 1000; exchange(r), roomy.counter++) {
        buffer_clear(&r->hosts[1].link.output);
        send_command(r, entry, roomy, COMMAND_GETEX, 0, (slice){0});
    }
    ck_assert(record_bytes(r, 1) > 8 * MIB && record_bytes(r, 1) < 9 * MIB);
    send_command(r, entry, (request){1, 2, .room = ROOM, .counter = 1}, COMMAND_INCR, 1,
                 (slice){0});
    exchange(r);
    expect_frames(r, 1, "1=done");
    request unblocking = {2, 2, .flags = REQUEST_UNBLOCKS, .room = ROOM, .counter = 5000};
    send_command(r, entry, unblocking, COMMAND_INCR, 1, (slice){0});
    exchange(r);
    expect_frames(r, 1, "2=done");
    release(r, 1, (watermark){entry->span, .counter = roomy.counter - 1});
    pass(r, 1);
    ck_assert(has_answered(r, 1));
    close_rig(r);
}

START_TEST(no_write_passes_a_refused_one_until_the_balancer_has_read_the_refusal) {
    rig *r = open_rig();
    vnode *entry = r->draft->vnodes;
    entry->phase = VNODE_FENCED;
    publish(r, 1);
    request hasty = counted(1);
    hasty.patience = 1;
    send_command(r, entry, hasty, COMMAND_INCR, 0, (slice){0});
    increment(r, entry, 2);
    pass(r, 1);
    entry->phase = VNODE_SERVING;
    publish(r, 1);
    expect_frames(r, 1, "1=refused echo");
    send_number(r, 1, FRAME_ECHO, 1);
    exchange(r);
    expect_frames(r, 1, "2=done");
    close_rig(r);
}

void add_tests(TCase *tests) {
    tcase_add_test(tests, repeat_gets_the_first_reply_from_whichever_copy_leads);
    tcase_add_test(tests, repeat_waits_until_the_follower_has_the_write);
    tcase_add_test(tests, write_below_the_watermark_never_runs);
    tcase_add_test(tests, follower_gets_a_watermark_from_its_primary_without_a_further_write);
    tcase_add_test(tests, silent_balancer_loses_its_records_and_no_copy_runs_their_writes);
    tcase_add_test(tests, record_of_a_write_that_a_failover_lost_does_not_come_back);
    tcase_add_test(tests, spared_record_outlives_the_watermark_on_every_later_copy);
    tcase_add_test(tests, a_stream_frees_no_record_outside_its_arc);
    tcase_add_test(tests, repeat_asks_for_room_for_its_recorded_reply);
    tcase_add_test(tests, records_behind_a_missing_write_hold_later_writes_but_not_that_one);
    tcase_add_test(tests, no_write_passes_a_refused_one_until_the_balancer_has_read_the_refusal);
}
