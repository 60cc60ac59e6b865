/* Measuring, cutting and dropping arcs. */
#include "tests/unit/store/fixture.h"

static fixture f;

static void set_up(void) {
    f = fixture_new();
}

static void tear_down(void) {
    fixture_free(&f);
}

static void note_position(void *context, slice key, uint32_t position) {
    (void)key;
    put_u32(context, position);
}

static uint32_t nth_position(arc span, size_t nth) {
    buffer positions = {0};
    dataset_sample(f.data, span, nth, note_position, &positions);
    ck_assert_uint_eq(buffer_size(&positions), nth * sizeof(uint32_t));
    uint32_t position = 0;
    for (decoder in = {.rest = buffer_slice(&positions)}; in.rest.size > 0;) {
        uint32_t next = take_u32(&in);
        if (next < position || !arc_contains(span, next))
            ck_abort_msg("the sample is out of order");
        position = next;
    }
    buffer_free(&positions);
    return position;
}

START_TEST(the_median_follows_the_first_half) {
    static const unsigned counts[] = {2, 5, 449, 20001};
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        fill(&f, "k", counts[i], 10);
        arc_load load = dataset_measure(f.data, WHOLE_RING, true);
        ck_assert_uint_eq(load.items, counts[i]);
        ck_assert_uint_eq(load.median.items, counts[i] / 2);
        ck_assert_uint_eq(load.median.position, nth_position(WHOLE_RING, counts[i] / 2));
    }
    arc part = {0x12345678, 0x9abcdef0};
    arc_load load = dataset_measure(f.data, part, true);
    ck_assert_uint_eq(load.median.position, nth_position(part, load.items / 2));
    part.last = load.median.position;
    ck_assert_uint_eq(dataset_measure(f.data, part, false).bytes, load.median.bytes);
}

START_TEST(one_tag_is_never_cut) {
    fill(&f, "{big}", 5000, 10);
    arc_load load = dataset_measure(f.data, WHOLE_RING, true);
    ck_assert_uint_eq(load.median.items, 0);
    ck_assert_uint_eq(load.balance.items, 0);

    fill(&f, "k", 100, 10);
    uint32_t tag = order_position(key_order(TEST_HASHING, 0, SLICE("big")));
    ck_assert_uint_eq(dataset_measure(f.data, WHOLE_RING, true).median.position, tag);

    load = dataset_measure(f.data, (arc){0, tag}, true);
    ck_assert_uint_eq(load.median.items, load.items - 5000);
    ck_assert_uint_eq(load.median.position, nth_position(WHOLE_RING, load.median.items));
}

START_TEST(no_cut_halves_the_bytes_better_than_the_balance) {
    fill(&f, "k", 600, 10);
    fill(&f, "large", 7, 30000);
    arc_load load = dataset_measure(f.data, WHOLE_RING, true);
    uint64_t larger_part = MAX(load.balance.bytes, load.bytes - load.balance.bytes);
    for (size_t nth = 1; nth < load.items; nth++) {
        arc first = {0, nth_position(WHOLE_RING, nth)};
        uint64_t bytes = dataset_measure(f.data, first, false).bytes;
        ck_assert_uint_ge(MAX(bytes, load.bytes - bytes), larger_part);
    }
}

START_TEST(a_drop_takes_effect_at_once_and_spares_what_is_written_after) {
    fill(&f, "k", 30000, 20);
    arc middle = {0x40000000, 0xbfffffff};
    dataset_totals before = dataset_count(f.data);
    uint64_t dropped = dataset_measure(f.data, middle, false).items;

    dataset_drop(f.data, middle);
    ck_assert_uint_eq(dataset_measure(f.data, middle, false).items, 0);
    ck_assert_uint_eq(dataset_count(f.data).items, before.items - dropped);
    ck_assert_uint_gt(dataset_count(f.data).memory_used - dataset_count(f.data).memory_in_use,
                      before.memory_used / 3);
    ck_assert(dataset_tidy(f.data));

    uint64_t absent = 0;
    for (int i = 0; i < 30000; i++)
        absent += strcmp(ask(&f, "SETNX k%d again", i), ":1") == 0;
    ck_assert_uint_eq(absent, dropped);
    tidy_fully(&f);
    ck_assert_uint_eq(dataset_count(f.data).memory_in_use, dataset_count(f.data).memory_used);
    ck_assert_uint_eq(dataset_measure(f.data, WHOLE_RING, false).items, 30000);
}

START_TEST(random_drops_remove_exactly_their_arcs) {
    uint64_t random = 3;
    for (int round = 0; round < 60; round++) {
        fill(&f, "k", 2000, 1);
        uint32_t a = nth_position(WHOLE_RING, 1 + random_below(&random, 2000));
        uint32_t b = round % 3 ? (uint32_t)random_next(&random) : a;
        arc span = {MIN(a, b), MAX(a, b)};
        uint64_t inside = dataset_measure(f.data, span, false).items;
        dataset_drop(f.data, span);
        ck_assert_uint_gt(inside, 0);
        ck_assert_uint_eq(dataset_measure(f.data, span, false).items, 0);
        ck_assert_uint_eq(dataset_measure(f.data, WHOLE_RING, false).items, 2000 - inside);
    }
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, the_median_follows_the_first_half);
    tcase_add_test(tests, one_tag_is_never_cut);
    tcase_add_test(tests, no_cut_halves_the_bytes_better_than_the_balance);
    tcase_add_test(tests, a_drop_takes_effect_at_once_and_spares_what_is_written_after);
    tcase_add_test(tests, random_drops_remove_exactly_their_arcs);
}
