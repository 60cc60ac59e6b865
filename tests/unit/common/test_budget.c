#include "common/base/random.h"
#include "common/net/read_budget.h"
#include "tests/unit/unit.h"

/* Of which the bodies' share is 40 MiB. */
#define TOTAL (64 * MIB)

typedef struct {
    meter meter;
    unsigned grants;
} client;

static budget the_budget;
static client clients[40];

static void note_grant(void *context) {
    ((client *)context)->grants++;
}

static void open_all(void) {
    the_budget = (budget){0};
    budget_resize(&the_budget, TOTAL);
    for (client *each = clients; each < clients + COUNT_OF(clients); each++) {
        each->grants = 0;
        meter_open(&each->meter, &the_budget, note_grant, each);
    }
}

static void close_all(void) {
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        meter_close(&clients[i].meter);
    for (share_id where = 0; where < SHARE_COUNT; where++)
        ck_assert_uint_eq(the_budget.shares[where].used, 0);
    ck_assert_uint_eq(the_budget.waiting + the_budget.of_unknown_size, 0);
}

static bool may_upload(size_t who, size_t size) {
    return meter_allow(&clients[who].meter, 0, size) >= size;
}

static void occupy_lane(void) {
    ck_assert(may_upload(COUNT_OF(clients) - 1, TOTAL));
}

START_TEST(bodies_get_their_room_whole_and_oldest_first) {
    ck_assert(may_upload(0, 30 * MIB));
    occupy_lane();
    ck_assert(!may_upload(1, 20 * MIB));
    ck_assert(!may_upload(2, MIB));
    meter_settle(&clients[0].meter, 0);
    ck_assert(clients[1].grants == 1 && clients[2].grants == 1);
    ck_assert(may_upload(1, 20 * MIB) && may_upload(2, MIB));
}

START_TEST(small_requests_pass_large_ones_that_wait) {
    ck_assert(may_upload(0, 39 * MIB));
    occupy_lane();
    ck_assert(!may_upload(1, 39 * MIB));
    ck_assert(may_upload(2, 100));
    ck_assert(may_upload(3, 100 * KIB));
}

START_TEST(one_request_at_a_time_may_exceed_the_budget) {
    ck_assert(may_upload(0, 2 * TOTAL));
    ck_assert(!may_upload(1, 2 * TOTAL));
    ck_assert(may_upload(2, 30 * MIB));
    meter_settle(&clients[0].meter, 0);
    ck_assert(may_upload(1, 2 * TOTAL));
}

START_TEST(lane_goes_to_a_clients_reply_before_its_next_request) {
    client *each = &clients[1];
    claim reply = {&each->meter.account, SHARE_REPLIES, .granted = note_grant, .context = each};
    ck_assert(may_upload(0, TOTAL));
    ck_assert(!may_upload(1, TOTAL));
    ck_assert(!claim_ask(&reply, TOTAL, CLAIM_NEEDED));
    meter_settle(&clients[0].meter, 0);
    ck_assert(claim_ask(&reply, TOTAL, CLAIM_NEEDED));
    ck_assert(!may_upload(1, TOTAL));
    claim_release(&reply);
    ck_assert(may_upload(1, TOTAL));
}

START_TEST(input_that_is_read_ahead_does_not_grow_in_the_lane) {
    ck_assert(may_upload(0, TOTAL));
    ck_assert_uint_eq(meter_allow_ahead(&clients[0].meter, TOTAL + KIB), 0);
}

START_TEST(bodies_of_unknown_size_all_finish_within_the_budget) {
    enum {
        LARGEST = 30 * MIB
    };
    uint64_t random = (uint64_t)_i;
    size_t read[COUNT_OF(clients)] = {0}, held = 0;
    for (size_t finished = 0, steps = 0; finished < 100; steps++) {
        ck_assert_msg(steps < 1000000, "they wait for each other");
        size_t who = random_below(&random, COUNT_OF(clients));
        size_t size = MIN(meter_allow(&clients[who].meter, read[who], 0), MIB);
        read[who] += size;
        held += size;
        if (held > TOTAL + LARGEST)
            ck_abort_msg("%zu bytes are held", held);
        if (read[who] < LARGEST / (1 + who % 4))
            continue;
        meter_settle(&clients[who].meter, 0);
        held -= read[who];
        read[who] = 0;
        finished++;
    }
}

/* All of them send as fast as each other. */
START_TEST(bodies_of_unknown_size_that_fill_the_budget_finish_several_at_a_time) {
    enum {
        SIZE = 4 * MIB,
        READ = 64 * KIB
    };
    size_t rounds = 0;
    for (size_t finished = 0; finished < COUNT_OF(clients); rounds++) {
        for (client *each = clients; each < clients + COUNT_OF(clients); each++) {
            meter *m = &each->meter;
            size_t size = MIN(meter_allow(m, 0, 0), READ);
            if (size == 0)
                continue;
            m->gathered = m->gathered + size < SIZE ? m->gathered + size : 0;
            finished += m->gathered == 0;
            meter_settle(m, 0);
        }
    }
    ck_assert_uint_lt(rounds, COUNT_OF(clients) * SIZE / READ / 4);
}

/* How long it may move `rate` bytes a second before it is called too slow; at most a minute. */
static millis time_allowed(meter *m, uint64_t rate) {
    millis now = METER_INTERVAL;
    m->good_until = 0;
    while (now < 60000 && !meter_trickles(m, now, m->moved + rate * METER_INTERVAL / 1000, 0))
        now += METER_INTERVAL;
    return now;
}

START_TEST(only_a_holder_that_trickles_while_others_wait_is_closed) {
    meter *holder = &clients[0].meter;
    ck_assert(may_upload(0, 30 * MIB));
    ck_assert_int_eq(time_allowed(holder, 0), 60000);
    occupy_lane();
    ck_assert(!may_upload(1, 30 * MIB));
    ck_assert_int_eq(time_allowed(holder, MIB), 60000);
    ck_assert_int_lt(time_allowed(holder, KIB), 3000);
}

static size_t gather(size_t who, size_t size) {
    meter *m = &clients[who].meter;
    while (m->gathered < size) {
        size_t allowed = meter_allow(m, 0, 0);
        ck_assert_uint_gt(allowed, 0);
        m->gathered += MIN(allowed, 64 * KIB);
        meter_settle(m, 0);
    }
    return m->input.bytes;
}

START_TEST(only_a_crowd_of_unknown_size_makes_one_reserve_far_ahead) {
    ck_assert(may_upload(0, 15 * MIB));
    ck_assert_uint_lt(gather(1, 256 * KIB), MIB);
    gather(2, 12 * MIB);
    ck_assert_uint_gt(gather(3, 256 * KIB), 4 * MIB);
}

START_TEST(slow_client_loses_the_room_that_it_has_not_used_and_lives) {
    gather(2, 12 * MIB);
    gather(3, 256 * KIB);
    occupy_lane();
    ck_assert(!may_upload(1, 39 * MIB));
    ck_assert_int_eq(time_allowed(&clients[3].meter, 20 * KIB), 60000);
    ck_assert_uint_eq(clients[3].meter.input.bytes, clients[3].meter.gathered);
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, open_all, close_all);
    tcase_add_test(tests, bodies_get_their_room_whole_and_oldest_first);
    tcase_add_test(tests, small_requests_pass_large_ones_that_wait);
    tcase_add_test(tests, one_request_at_a_time_may_exceed_the_budget);
    tcase_add_test(tests, lane_goes_to_a_clients_reply_before_its_next_request);
    tcase_add_test(tests, input_that_is_read_ahead_does_not_grow_in_the_lane);
    tcase_add_loop_test(tests, bodies_of_unknown_size_all_finish_within_the_budget, 0, 8);
    tcase_add_test(tests, bodies_of_unknown_size_that_fill_the_budget_finish_several_at_a_time);
    tcase_add_test(tests, only_a_crowd_of_unknown_size_makes_one_reserve_far_ahead);
    tcase_add_test(tests, slow_client_loses_the_room_that_it_has_not_used_and_lives);
    tcase_add_test(tests, only_a_holder_that_trickles_while_others_wait_is_closed);
}
