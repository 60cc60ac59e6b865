/* What a node at its memory limit holds back, and what it evicts. */
#include "tests/unit/cluster/rig.h"

#include "childnode/commands/execute.h"

#include <stdio.h>

static const char zeros[600 * KIB];

static uint64_t items_on(const rig *r, member_id id) {
    return dataset_count(r->hosts[id].data).items;
}

/* Straight into both copies, which no limit stops. */
static void store_on_both(rig *r, unsigned count) {
    buffer commands = {0};
    rope values = {0};
    for (unsigned i = 0; i < count; i++) {
        char key[32];
        snprintf(key, sizeof key, "stored%u", i);
        request_put_command(&commands, COMMAND_SET, 0, 2);
        put_bytes(&commands, slice_of(key));
        put_bytes(&commands, (slice){zeros, 1000});
    }
    for (member_id id = 1; id <= 2; id++) {
        dataset_execute(r->hosts[id].data, &(request){.commands = buffer_slice(&commands)},
                        WHOLE_RING, r->now, &values, NULL);
        first_report(r, id);
    }
    buffer_free(&commands);
    rope_free(&values);
}

START_TEST(copies_stay_equal_when_a_node_evicts_during_a_merge) {
    rig *r = open_rig();
    vnode *halves = r->draft->vnodes;
    begin_merge(r);
    write_to(r, &halves[1]);
    exchange(r);

    r->partitioned = true;
    store_on_both(r, 1500 + 100 * (unsigned)_i); /* so that either half comes to pay first */
    exchange(r);
    ck_assert_uint_lt(items_on(r, 1), items_on(r, 2));
    commit_merge(r);
    r->partitioned = false;
    exchange(r);
    ck_assert_uint_eq(items_on(r, 1), items_on(r, 2));
    close_rig(r);
}

START_TEST(write_that_keeps_coming_back_waits_for_growth_only_so_long) {
    rig *r = open_rig();
    store_on_both(r, 600);
    const heartbeat_answer promise = {r->draft->cluster, r->draft->version, .relief = true};
    millis began = r->now, timeout = r->draft->settings.request_timeout;
    while (dataset_count(r->hosts[1].data).evictions == 0) {
        ck_assert_int_lt(r->now - began, timeout * 3 / 4);
        node_answered(r->hosts[1].node, &promise, r->now);
        send_command(r, r->draft->vnodes, (request){.patience = 1, .flags = REQUEST_GROWS},
                     COMMAND_SET, 0, (slice){zeros, sizeof zeros});
        for (int turn = 0; turn < 3; turn++) {
            r->now += 20;
            exchange(r);
        }
    }
    ck_assert_int_ge(r->now - began, timeout / 2);
    close_rig(r);
}

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, copies_stay_equal_when_a_node_evicts_during_a_merge, 0, 8);
    tcase_add_test(tests, write_that_keeps_coming_back_waits_for_growth_only_so_long);
}
