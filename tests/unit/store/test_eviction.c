#include "tests/unit/store/fixture.h"

#include "childnode/commands/dataset_internals.h"
#include "childnode/store/usage.h"
#include "common/base/random.h"

#include <stdio.h>

enum {
    CAPACITY = 2000,
    HOT = 1000,
};

static fixture f;

static void set_up(void) {
    f = fixture_new();
}

static void tear_down(void) {
    fixture_free(&f);
}

/* Reads keys as a cache's client does, storing those that miss. Returns how many hit. */
static int use(const char *prefix, int count) {
    int hits = 0;
    for (int i = 0; i < count; i++) {
        if (strcmp(ask(&f, "GET %s%d", prefix, i), "nil") != 0) {
            hits++;
            continue;
        }
        if (dataset_count(f.data).items >= CAPACITY)
            dataset_evict(f.data, WHOLE_RING, f.wall, &f.effects);
        ask(&f, "SET %s%d v", prefix, i);
    }
    return hits;
}

START_TEST(a_long_scan_of_cold_keys_spares_the_hot_set) {
    for (int round = 0; round < 3; round++)
        use("hot", HOT);
    use("cold", 10 * CAPACITY);
    ck_assert_int_gt(use("hot", HOT), HOT * 9 / 10);
}

START_TEST(one_later_read_is_proof_enough_for_a_third_of_the_node) {
    use("hot", CAPACITY / 3);
    use("hot", CAPACITY / 3);
    use("cold", 10 * CAPACITY);
    ck_assert_int_gt(use("hot", CAPACITY / 3), CAPACITY / 3 * 9 / 10);
}

/* The same for the keys "PREFIX<number>-0" and on. */
static int use_batch(const char *prefix, int number, int count) {
    char whole[32];
    snprintf(whole, sizeof whole, "%s%d-", prefix, number);
    return use(whole, count);
}

START_TEST(a_scan_that_reads_a_few_keys_again_is_still_a_scan) {
    for (int round = 0; round < 5; round++)
        use("hot", HOT);
    for (int batch = 2; batch < CAPACITY / 10; batch++) {
        use_batch("cold", batch, 100);
        use_batch("cold", batch - 2, 3);
    }
    ck_assert_int_gt(use("hot", HOT), HOT * 9 / 10);
}

START_TEST(batches_that_are_passed_over_again_are_not_taken_for_scans) {
    enum {
        BATCHES = 20,
        PASSES = 3
    };
    int misses = 0;
    for (int pass = 0; pass < BATCHES * PASSES; pass++)
        misses += HOT - use_batch("batch", pass / PASSES, HOT);
    ck_assert_int_lt(misses, BATCHES * HOT * 11 / 10);
}

static void lease(const char *prefix, int count) {
    for (int i = 0; i < count; i++) {
        char key[32];
        snprintf(key, sizeof key, "%s%d", prefix, i);
        leased_keys_add(&f.data->leased, key_order(TEST_HASHING, 0, slice_of(key)), 0);
    }
}

START_TEST(a_leased_key_is_spared_though_it_looks_idle) {
    enum {
        LEASED = CAPACITY / 5
    };
    use("leased", LEASED);
    lease("leased", LEASED);
    use("cold", 5 * CAPACITY);
    ck_assert_int_eq(use("leased", LEASED), LEASED);
}

static arc arc_of(const char *key) {
    uint32_t position = order_position(key_order(TEST_HASHING, 0, slice_of(key)));
    return (arc){position, position};
}

START_TEST(an_arc_of_leased_keys_is_spared_for_one_of_newer_keys) {
    use("{leased}", 10);
    lease("{leased}", 10);
    fill(&f, "cold", 10 * CAPACITY, 1);
    arc leased = arc_of("{leased}");
    arc cold =
        leased.first > INT32_MAX ? (arc){0, leased.first - 1} : (arc){leased.first + 1, UINT32_MAX};
    for (int i = 0; i < 100; i++)
        dataset_evict(f.data, cold, f.wall, NULL);
    ck_assert(!dataset_would_rather_evict(f.data, leased, cold, f.wall));
    ck_assert(dataset_would_rather_evict(f.data, cold, leased, f.wall));
}

START_TEST(an_arc_that_pays_for_a_while_keeps_its_favour) {
    for (int round = 0; round < 2; round++)
        use("{hot}", CAPACITY / 3);
    use("{scan}", CAPACITY * 2 / 3);
    arc hot = arc_of("{hot}"), scan = arc_of("{scan}");
    int hot_goes = 0;
    for (int i = 0; i < CAPACITY / 10; i++) {
        hot_goes += dataset_would_rather_evict(f.data, hot, scan, f.wall);
        dataset_evict(f.data, hot, f.wall, NULL);
    }
    ck_assert_int_lt(hot_goes, CAPACITY / 100);
}

START_TEST(one_deadline_is_found_in_its_own_arc_only) {
    fill(&f, "k", 20000, 1);
    ck_assert(!dataset_has_expiring(f.data, WHOLE_RING));
    expect(&f, "OK", "SET timed v EX 600");
    uint32_t at = arc_of("timed").first;
    ck_assert(dataset_has_expiring(f.data, WHOLE_RING));
    ck_assert(dataset_has_expiring(f.data, (arc){0, at}));
    ck_assert(dataset_has_expiring(f.data, (arc){at, UINT32_MAX}));
    ck_assert(!dataset_has_expiring(f.data, (arc){0, at - 1}));
    ck_assert(!dataset_has_expiring(f.data, (arc){at + 1, UINT32_MAX}));
}

START_TEST(a_key_in_constant_use_is_proven_though_its_uses_are_close) {
    use("cold", CAPACITY);
    for (int i = 0; i < CAPACITY; i++)
        use("hot", 1);
    use("colder", 10 * CAPACITY);
    ck_assert_int_eq(use("hot", 1), 1);
}

typedef struct {
    int capacity;
    int batch, reads; /* this many pages are stored, and then each is read this many times */
    int next;
} page_writer;

static void make_room(const page_writer *writer) {
    if (dataset_count(f.data).items >= (uint64_t)writer->capacity)
        dataset_evict(f.data, WHOLE_RING, f.wall, NULL);
    rope_clear(&f.effects);
}

static void write_pages(page_writer *writer, int count) {
    for (int end = writer->next + count; writer->next < end; writer->next += writer->batch) {
        for (int i = 0; i < writer->batch; i++) {
            make_room(writer);
            ask(&f, "SET page%d v", writer->next + i);
        }
        for (int i = 0; i < writer->batch * writer->reads; i++)
            ask(&f, "GET page%d", writer->next + i % writer->batch);
    }
}

/* Takes locks, and returns how many are left after half a node's worth of new pages. */
static int locks_left(page_writer *writer, int locks) {
    for (int i = 0; i < locks; i++) {
        make_room(writer);
        expect(&f, "OK", "SET lock%d v NX EX 600", i);
    }
    write_pages(writer, writer->capacity / 2);
    int left = 0;
    for (int i = 0; i < locks; i++)
        left += strcmp(ask(&f, "EXISTS lock%d", i), ":1") == 0;
    return left;
}

static const page_writer read_back[] = {
    {.capacity = 10000, .batch = 1, .reads = 1},
    {.capacity = 10000, .batch = 1, .reads = 3},
    {.capacity = 10000, .batch = 100, .reads = 1},
    {.capacity = 10000, .batch = 2500, .reads = 1},
};

START_TEST(new_locks_outlast_older_pages_that_were_only_read_back) {
    page_writer writer = read_back[_i];
    write_pages(&writer, 2 * writer.capacity);
    ck_assert_int_eq(locks_left(&writer, 200), 200);
}

START_TEST(cold_keys_do_not_come_to_pass_for_proven_over_time) {
    page_writer writer = {.capacity = 1000, .batch = 1};
    write_pages(&writer, 300 * writer.capacity);
    ck_assert_int_eq(locks_left(&writer, 20), 20);
}

START_TEST(a_new_hot_set_displaces_an_old_one) {
    for (int round = 0; round < 5; round++)
        use("old", CAPACITY);
    for (int round = 0; round < 8; round++)
        use("new", CAPACITY * 3 / 4);
    ck_assert_int_gt(use("new", CAPACITY * 3 / 4), CAPACITY * 7 / 10);
}

/* Reads keys drawn from `count`, starting at `first`. Returns how many missed. */
static int draw(int first, int count, int requests, uint64_t *random) {
    int misses = 0;
    for (int i = 0; i < requests; i++) {
        char prefix[32];
        snprintf(prefix, sizeof prefix, "k%u-", first + random_below(random, (uint32_t)count));
        misses += 1 - use(prefix, 1);
    }
    return misses;
}

START_TEST(a_replaced_working_set_costs_little_more_than_its_first_misses) {
    enum {
        PHASES = 8,
        KEYS = CAPACITY * 8 / 10
    };
    uint64_t random = 1;
    int misses = 0;
    for (int phase = 0; phase < PHASES; phase++)
        misses += draw(phase * KEYS, KEYS, 5 * KEYS, &random);
    ck_assert_int_lt(misses, PHASES * KEYS * 11 / 10);
}

/* Where LRU never hits, and the best that can be done is two in three. */
START_TEST(a_loop_over_more_than_fits_is_learned) {
    enum {
        KEYS = CAPACITY * 3 / 2
    };
    for (int round = 0; round < 12; round++)
        use("loop", KEYS);
    ck_assert_int_gt(use("loop", KEYS), KEYS / 2);
}

START_TEST(of_items_that_are_used_alike_the_large_go_first) {
    fill(&f, "small", 1000, 10);
    fill(&f, "large", 1000, 5000);
    size_t freed = 0;
    for (int i = 0; i < 500; i++)
        freed += dataset_evict(f.data, WHOLE_RING, f.wall, NULL);
    ck_assert_uint_gt(freed, 480 * 5000);
}

START_TEST(items_that_are_only_written_displace_a_forgotten_hot_set_in_the_end) {
    page_writer writer = {.capacity = 200, .batch = 1};
    for (int round = 0; round < 10; round++)
        use("hot", writer.capacity / 2);
    write_pages(&writer, 200 * writer.capacity);
    ck_assert_int_eq(use("hot", writer.capacity / 2), 0);
}

START_TEST(an_idle_item_never_looks_fresh_however_long_the_clock_runs) {
    store items;
    store_init(&items);
    item *idle = store_resize(&items, &(item_name){.key = SLICE("idle")}, NULL, 1, 0);
    usage_clock clock = {0};
    usage_clock_scale(&clock, 1);
    idle->usage = usage_pack(&clock, (usage){GRADE_NEW, 0});
    bool sweeps = _i;
    uint32_t oldest = 0;
    for (uint64_t time = 0; time < 3 * usage_time(USAGE_TICKS); time += clock.step) {
        usage_clock_advance(&clock);
        usage_sweep(&clock, &items, sweeps);
        uint32_t age = usage_unpack(&clock, idle->usage).age;
        if (age < MIN(oldest, USAGE_ANCIENT))
            ck_abort_msg("its age fell from %u to %u", oldest, age);
        oldest = MAX(oldest, age);
    }
    ck_assert(sweeps == (clock.now > 2 * usage_time(USAGE_TICKS)));
    store_free(&items);
}

START_TEST(eviction_empties_its_arc_and_nothing_else) {
    fill(&f, "k", 20000, 10);
    static const arc spans[] = {{0x10000000, 0x100fffff}, {0x50000000, 0x9fffffff}};
    for (size_t i = 0; i < COUNT_OF(spans); i++) {
        arc_load load = dataset_measure(f.data, spans[i], false);
        uint64_t items = dataset_count(f.data).items, total = 0;
        for (size_t freed; (freed = dataset_evict(f.data, spans[i], f.wall, &f.effects));)
            total += freed;
        ck_assert_uint_gt(total, 0);
        ck_assert_uint_eq(total, load.bytes);
        ck_assert_uint_eq(dataset_count(f.data).items, items - load.items);
    }
    fixture copy = fixture_new();
    pass_effects(&f, &copy, false);
    ck_assert(same_items(&f, &copy, WHOLE_RING));
    fixture_free(&copy);
}

START_TEST(an_expired_item_goes_before_a_live_one) {
    fill(&f, "k", 5, 1);
    ask(&f, "SET brief v PX 1");
    dataset_evict(f.data, WHOLE_RING, f.wall + 1, NULL);
    expect(&f, "nil", "GET brief");
    ck_assert_uint_eq(dataset_count(f.data).evictions, 0);
}

START_TEST(the_same_seed_evicts_the_same_items) {
    use("k", 3 * CAPACITY);
    fixture first = f;
    f = fixture_new();
    use("k", 3 * CAPACITY);
    ck_assert(slice_equal(buffer_slice(&first.effects.own), buffer_slice(&f.effects.own)));
    fixture_free(&first);
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_long_scan_of_cold_keys_spares_the_hot_set);
    tcase_add_test(tests, one_later_read_is_proof_enough_for_a_third_of_the_node);
    tcase_add_test(tests, a_scan_that_reads_a_few_keys_again_is_still_a_scan);
    tcase_add_test(tests, batches_that_are_passed_over_again_are_not_taken_for_scans);
    tcase_add_test(tests, a_leased_key_is_spared_though_it_looks_idle);
    tcase_add_test(tests, an_arc_of_leased_keys_is_spared_for_one_of_newer_keys);
    tcase_add_test(tests, an_arc_that_pays_for_a_while_keeps_its_favour);
    tcase_add_test(tests, one_deadline_is_found_in_its_own_arc_only);
    tcase_add_test(tests, a_key_in_constant_use_is_proven_though_its_uses_are_close);
    tcase_add_loop_test(tests, new_locks_outlast_older_pages_that_were_only_read_back, 0,
                        COUNT_OF(read_back));
    tcase_add_test(tests, cold_keys_do_not_come_to_pass_for_proven_over_time);
    tcase_add_test(tests, a_new_hot_set_displaces_an_old_one);
    tcase_add_test(tests, a_replaced_working_set_costs_little_more_than_its_first_misses);
    tcase_add_test(tests, a_loop_over_more_than_fits_is_learned);
    tcase_add_test(tests, of_items_that_are_used_alike_the_large_go_first);
    tcase_add_test(tests, items_that_are_only_written_displace_a_forgotten_hot_set_in_the_end);
    tcase_add_loop_test(tests, an_idle_item_never_looks_fresh_however_long_the_clock_runs, 0, 2);
    tcase_add_test(tests, eviction_empties_its_arc_and_nothing_else);
    tcase_add_test(tests, an_expired_item_goes_before_a_live_one);
    tcase_add_test(tests, the_same_seed_evicts_the_same_items);
}
