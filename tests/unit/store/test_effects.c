#include "tests/unit/store/fixture.h"

#include <inttypes.h>

static fixture source, copy;

static void set_up(void) {
    source = fixture_new();
    copy = fixture_new();
}

static void tear_down(void) {
    fixture_free(&source);
    fixture_free(&copy);
}

static bool copy_takes(slice effects, bool filling) {
    return dataset_apply(copy.data, effects, NULL, copy.span, filling);
}

static void change_something(uint64_t *random) {
    static const char *const commands[] = {"SET s%u new", "APPEND s%u more", "SETRANGE s%u 40 far",
                                           "DEL s%u",     "EXPIRE s%u 9",    "RPUSH l%u a b",
                                           "LPUSH l%u c", "LPOP l%u",        "LREM l%u 1 a",
                                           "INCR n%u"};
    source.database = (uint8_t)random_below(random, 3);
    ask(&source, commands[random_below(random, COUNT_OF(commands))], random_below(random, 700));
}

START_TEST(a_snapshot_taken_under_writes_gives_an_equal_copy) {
    uint64_t random = 1;
    for (int i = 0; i < 20000; i++)
        change_something(&random);
    rope_clear(&source.effects);

    copy.span = (arc){0x20000000, 0xc0000000};
    int parts = 0;
    snapshot *taken = snapshot_begin(dataset_snapshots(source.data), copy.span,
                                     (snapshot_limits){.part = 64 * KIB});
    for (bool done = false; !done; parts++) {
        for (int i = 0; i < 20; i++)
            change_something(&random);
        done = pass_snapshot(taken, 200, &source, &copy);
    }
    snapshot_end(taken);
    ck_assert_int_gt(parts, 100);
    ck_assert(same_items(&source, &copy, copy.span));
    ck_assert_uint_eq(dataset_count(copy.data).items,
                      dataset_measure(source.data, copy.span, false).items);
}

/* Each of an item's numbers is taken past what a short header holds, and back. */
START_TEST(items_keep_their_numbers_as_their_headers_widen_and_narrow) {
    static const int64_t deadlines[] = {(INT64_C(1) << 42) - 1, INT64_C(1) << 42, 2000000,
                                        INT64_MAX - 1, 3000000};
    static const unsigned sizes[] = {1, 16383, 16384, 16383, 3 * MIB, 2}, key_sizes[] = {255, 256};
    for (size_t i = 0; i < 5000; i++)
        ask(&source, "RPUSH tree element%zu", i);
    uint64_t cost = 0;
    for (size_t step = 0; step < COUNT_OF(deadlines) * COUNT_OF(sizes) * 2; step++) {
        int64_t deadline = deadlines[step % COUNT_OF(deadlines)];
        unsigned size = sizes[step / 2 % COUNT_OF(sizes)], key = key_sizes[step % 2];
        expect(&source, "OK", "SET @%u @%u KEEPTTL", key, size);
        expect(&source, ":1", "PEXPIREAT @%u %" PRId64, key, deadline);
        expect(&source, ":1", "PEXPIREAT tree %" PRId64, deadline);
        ask(&source, "APPEND @%u y", key);
        ck_assert_int_eq(reply_integer(&source, 0), size + 1);
        expect(&source, "\"xy\"", "GETRANGE @%u -2 -1", key);
        ask(&source, "PEXPIRETIME @%u", key);
        ck_assert_int_eq(reply_integer(&source, 0), deadline);
        expect(&source, "\"element4999\"", "LINDEX tree -1");
        cost = dataset_measure(source.data, WHOLE_RING, false).bytes;
    }
    pass_effects(&source, &copy, false);
    ck_assert(same_items(&source, &copy, WHOLE_RING));
    ck_assert_uint_eq(dataset_measure(copy.data, WHOLE_RING, false).bytes, cost);
}

START_TEST(a_version_may_have_all_of_its_bits) {
    ask(&source, "SET key old");
    dataset_observe_version(source.data, UINT64_C(1) << 62);
    ask(&source, "SET key new");
    ask(&source, "APPEND key er");
    pass_effects(&source, &copy, false);
    expect(&copy, "\"newer\"", "GET key");
    ck_assert(same_items(&source, &copy, WHOLE_RING));
    ck_assert_uint_eq(dataset_version_clock(copy.data), (UINT64_C(1) << 62) + 2);
}

START_TEST(a_lost_effect_is_noticed) {
    ask(&source, "RPUSH l a");
    pass_effects(&source, &copy, false);
    ask(&source, "RPUSH l b");
    rope_clear(&source.effects);
    ck_assert(!same_items(&source, &copy, WHOLE_RING));

    ask(&source, "RPUSH l c");
    ck_assert(!copy_takes(buffer_slice(&source.effects.own), false));
    ck_assert(copy_takes(buffer_slice(&source.effects.own), true));
    expect(&copy, "[\"a\"]", "LRANGE l 0 -1");
}

START_TEST(a_small_change_to_a_large_value_is_a_small_effect) {
    static const char *const changes[] = {"APPEND s y", "SETRANGE s 7 y", "EXPIRE s 9", "RPUSH l y",
                                          "LREM l 1 y", "LPOP l",         "LTRIM l 0 0"};
    ask(&source, "SET s @100000");
    ask(&source, "RPUSH l @100000 @100000 @100000");
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        pass_effects(&source, &copy, false);
        ask(&source, "%s", changes[i]);
        ck_assert_uint_gt(rope_size(&source.effects), 0);
        ck_assert_uint_lt(rope_size(&source.effects), 50);
    }
}

START_TEST(a_copy_that_takes_over_repeats_no_version) {
    ask(&source, "SET k a");
    ask(&source, "DEL k");
    pass_effects(&source, &copy, false);
    copy.wall = 1;
    ask(&copy, "SET k b");
    ck_assert_uint_gt(dataset_version_clock(copy.data), dataset_version_clock(source.data));
}

START_TEST(damaged_effects_leave_a_sound_store) {
    uint64_t random = 2;
    int refused = 0;
    for (int round = 0; round < 3000; round++) {
        ask(&source, "SET s a");
        ask(&source, "SETRANGE s 3 a");
        ask(&source, "RPUSH l a b c");
        ask(&source, "LREM l -1 b");
        ask(&source, "LPOP l");
        ask(&source, "DEL l");
        uint32_t size = (uint32_t)rope_size(&source.effects);
        buffer_data(&source.effects.own)[random_below(&random, size)] =
            (char)random_below(&random, 9);
        refused += !copy_takes((slice){buffer_data(&source.effects.own), size - round % 2}, false);
        rope_clear(&source.effects);
    }
    ck_assert_int_gt(refused, 1000);
    dataset_drop(copy.data, WHOLE_RING);
    tidy_fully(&copy);
    ck_assert_uint_eq(dataset_count(copy.data).memory_used, 0);
}

START_TEST(the_sweep_deletes_what_is_due_in_its_arc_and_streams_that) {
    for (int i = 0; i < 40000; i++)
        ask(&source, "SET k%d v PX %d", i, i % 4 ? 100 : 9000);
    arc half = {0, 0x7fffffff}, rest = {0x80000000, UINT32_MAX};
    uint64_t in_rest = dataset_measure(source.data, rest, false).items;
    ck_assert(!dataset_expire(source.data, half, source.wall + 99, &source.effects));
    ck_assert_uint_eq(dataset_count(source.data).items, 40000);

    int slices = 1;
    while (dataset_expire(source.data, half, source.wall + 100, &source.effects))
        slices++;
    ck_assert_int_gt(slices, 1);
    ck_assert_uint_eq(dataset_measure(source.data, rest, false).items, in_rest);
    while (dataset_expire(source.data, rest, source.wall + 100, &source.effects))
        continue;
    ck_assert_uint_eq(dataset_count(source.data).items, 10000);
    pass_effects(&source, &copy, false);
    ck_assert(same_items(&source, &copy, WHOLE_RING));

    while (dataset_expire(copy.data, WHOLE_RING, copy.wall + 9000, NULL))
        continue;
    ck_assert_uint_eq(dataset_count(copy.data).memory_used, 0);
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_snapshot_taken_under_writes_gives_an_equal_copy);
    tcase_add_test(tests, items_keep_their_numbers_as_their_headers_widen_and_narrow);
    tcase_add_test(tests, a_version_may_have_all_of_its_bits);
    tcase_add_test(tests, a_lost_effect_is_noticed);
    tcase_add_test(tests, a_small_change_to_a_large_value_is_a_small_effect);
    tcase_add_test(tests, a_copy_that_takes_over_repeats_no_version);
    tcase_add_test(tests, damaged_effects_leave_a_sound_store);
    tcase_add_test(tests, the_sweep_deletes_what_is_due_in_its_arc_and_streams_that);
}
