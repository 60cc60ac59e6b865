#include "tests/unit/cluster/rig.h"

START_TEST(write_in_flight_at_a_merge_reaches_the_follower) {
    rig *r = open_rig();
    vnode *halves = r->draft->vnodes;
    for (int i = 0; i < 10; i++)
        write_to(r, &halves[1]);
    /* Node 1 inherits sequence numbers higher than any that it has given out. */
    begin_merge(r);
    ck_assert(first_report(r, 1).confirmed);

    write_to(r, &halves[0]);
    ck_assert(!has_answered(r, 1));
    commit_merge(r);
    ck_assert(has_answered(r, 1));
    ck_assert_uint_eq(dataset_count(r->hosts[2].data).items, 2);
    close_rig(r);
}
END_TEST

START_TEST(primary_cut_off_from_two_followers_gets_both_dropped) {
    rig *r = open_rig();
    vnode *entry = r->draft->vnodes;
    add_follower(r, entry, 3);
    write_to(r, entry);
    r->partitioned = true;
    publish(r, 1);
    for (int follower = 0; follower < 2; follower++) {
        ck_assert(!first_report(r, 1).confirmed);
        r->now += 2 * TIMEOUT;
        exchange(r);
        vnode_copy *stalled = vnode_copy_on(entry, first_report(r, 1).stalled);
        ck_assert(stalled && stalled->state == COPY_COMPLETE);
        stalled->state = COPY_LEAVING;
        publish(r, 1);
    }
    ck_assert(first_report(r, 1).confirmed);
    ck_assert(!has_answered(r, 1));
    entry->copy_count = 1;
    publish(r, 1);
    ck_assert(has_answered(r, 1));
    close_rig(r);
}
END_TEST

START_TEST(successor_never_repeats_a_version_that_it_did_not_see) {
    rig *r = open_rig();
    vnode *entry = r->draft->vnodes;
    r->draft->settings.write_ack = WRITE_ACK_PRIMARY;
    publish(r, 1);
    r->partitioned = true;
    node_set_time(r->hosts[1].node, (moment){r->now, r->now, r->now + 30000});
    dataset_observe_version(r->hosts[1].data, dataset_version_clock(r->hosts[2].data));
    write_to(r, entry);
    ck_assert(has_answered(r, 1));

    entry->copies[0] = entry->copies[1];
    entry->copy_count = 1;
    entry->epoch = r->draft->version + 1;
    publish(r, 2);
    write_to(r, entry);
    ck_assert(has_answered(r, 2));
    ck_assert_uint_gt(dataset_version_clock(r->hosts[2].data),
                      dataset_version_clock(r->hosts[1].data));
    close_rig(r);
}
END_TEST

START_TEST(former_primary_leaves_an_unconfirmed_write_in_doubt) {
    rig *r = open_rig();
    vnode *entry = r->draft->vnodes;
    r->partitioned = true;
    write_to(r, entry);
    entry->copies[0] = entry->copies[--entry->copy_count];
    publish(r, 1);
    expect_frames(r, 1, "0=unknown");
    close_rig(r);
}

void add_tests(TCase *tests) {
    tcase_add_test(tests, former_primary_leaves_an_unconfirmed_write_in_doubt);
    tcase_add_test(tests, successor_never_repeats_a_version_that_it_did_not_see);
    tcase_add_test(tests, write_in_flight_at_a_merge_reaches_the_follower);
    tcase_add_test(tests, primary_cut_off_from_two_followers_gets_both_dropped);
}
