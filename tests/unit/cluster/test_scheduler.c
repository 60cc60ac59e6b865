/* When a node runs a request, and what it sends back instead. */
#include "tests/unit/cluster/rig.h"

#define NOTHING ((slice){0})
#define ROOM (64 * KIB)

static const char zeros[100000];

static request from(uint32_t client, uint32_t id) {
    return (request){.id = id, .client = client, .room = ROOM};
}

static rig *open_rig_with_value(size_t size) {
    rig *r = open_rig();
    send_command(r, r->draft->vnodes, from(1, 0), COMMAND_SET, 0, (slice){zeros, size});
    exchange(r);
    expect_frames(r, 1, "0=done");
    return r;
}

START_TEST(read_waits_only_for_writes_of_its_own_position) {
    rig *r = open_rig();
    const vnode *entry = r->draft->vnodes;
    send_command(r, entry, from(1, 1), COMMAND_INCR, 0, NOTHING);
    send_command(r, entry, from(2, 2), COMMAND_GET, 0, NOTHING);
    send_command(r, entry, from(3, 3), COMMAND_GET, 1, NOTHING);
    expect_frames(r, 1, "3=done");
    exchange(r);
    expect_frames(r, 1, "1=done 2=done");
    close_rig(r);
}

START_TEST(nothing_of_a_client_overtakes_its_request_that_lacks_room) {
    rig *r = open_rig_with_value(sizeof zeros);
    const vnode *entry = r->draft->vnodes;
    send_command(r, entry, from(1, 1), COMMAND_GETDEL, 0, NOTHING);
    send_command(r, entry, from(1, 2), COMMAND_DEL, 0, NOTHING);
    send_command(r, entry, from(2, 3), COMMAND_STRLEN, 0, NOTHING);
    exchange(r);
    expect_frames(r, 1, "1=room:100000 2=room:0 3=done");
    ck_assert_uint_eq(dataset_count(r->hosts[1].data).items, 1);

    send_number(r, 1, FRAME_RESUME, 1);
    send_command(r, entry, (request){4, 1, .room = sizeof zeros}, COMMAND_GETDEL, 0, NOTHING);
    exchange(r);
    expect_frames(r, 1, "4=done");
    ck_assert_uint_eq(dataset_count(r->hosts[1].data).items, 0);
    close_rig(r);
}

START_TEST(balancer_of_the_first_protocol_is_never_asked_for_room) {
    rig *r = open_rig_with_value(sizeof zeros);
    send_command(r, r->draft->vnodes, (request){.id = 1}, COMMAND_GET, 0, NOTHING);
    expect_frames(r, 1, "1=done");
    close_rig(r);
}

START_TEST(replies_wait_for_a_link_that_is_full) {
    rig *r = open_rig_with_value(50000);
    for (uint32_t id = 0; id < 100; id++)
        send_command(r, r->draft->vnodes, from(id, id), COMMAND_GET, 0, NOTHING);
    buffer *sent = &r->hosts[1].link.output;
    size_t total = 0;
    for (int drains = 0; drains < 10; drains++) {
        exchange(r);
        ck_assert_uint_lt(buffer_size(sent), 3 * MIB);
        total += buffer_size(sent);
        buffer_clear(sent);
        node_output_drained(r->hosts[1].node);
    }
    ck_assert_uint_eq(total / 50000, 100);
    ck_assert_uint_eq(node_count(r->hosts[1].node).refused, 0);
    close_rig(r);
}

START_TEST(held_write_is_refused_when_its_patience_ends) {
    rig *r = open_rig();
    r->partitioned = true;
    r->now += 2 * TIMEOUT;
    exchange(r);
    send_command(r, r->draft->vnodes, (request){1, 1, .patience = 100}, COMMAND_INCR, 0, NOTHING);
    r->now += 99;
    exchange(r);
    expect_frames(r, 1, "");
    r->now += 20;
    exchange(r);
    expect_frames(r, 1, "1=refused");
    ck_assert_uint_eq(dataset_count(r->hosts[1].data).items, 0);
    close_rig(r);
}

START_TEST(link_is_granted_one_large_request_at_a_time) {
    rig *r = open_rig();
    send_number(r, 1, FRAME_ASK, 100 * MIB);
    exchange(r);
    expect_frames(r, 1, "grant");
    send_number(r, 1, FRAME_ASK, 100 * MIB);
    exchange(r);
    expect_frames(r, 1, "");
    send_number(r, 1, FRAME_ASK, 0);
    send_number(r, 1, FRAME_ASK, 100 * MIB);
    exchange(r);
    expect_frames(r, 1, "grant");
    close_rig(r);
}

START_TEST(halves_of_a_merge_take_turns_with_no_master) {
    rig *r = open_rig();
    vnode *halves = r->draft->vnodes;
    begin_merge(r);
    send_command(r, &halves[0], from(1, 1), COMMAND_INCR, 0, NOTHING);
    send_command(r, &halves[1], from(2, 2), COMMAND_INCR, 0, NOTHING);
    exchange(r);
    send_command(r, &halves[1], from(2, 3), COMMAND_INCR, 0, NOTHING);
    send_command(r, &halves[0], from(1, 4), COMMAND_INCR, 0, NOTHING);
    exchange(r);
    expect_frames(r, 1, "1=done 2=done 3=done 4=done");
    close_rig(r);
}

void add_tests(TCase *tests) {
    tcase_add_test(tests, read_waits_only_for_writes_of_its_own_position);
    tcase_add_test(tests, nothing_of_a_client_overtakes_its_request_that_lacks_room);
    tcase_add_test(tests, balancer_of_the_first_protocol_is_never_asked_for_room);
    tcase_add_test(tests, replies_wait_for_a_link_that_is_full);
    tcase_add_test(tests, held_write_is_refused_when_its_patience_ends);
    tcase_add_test(tests, link_is_granted_one_large_request_at_a_time);
    tcase_add_test(tests, halves_of_a_merge_take_turns_with_no_master);
}
