/* What the store takes from the system, and gives back. */
#include "tests/unit/store/fixture.h"

#include "childnode/commands/dataset_internals.h"

#include <sys/mman.h>
#include <unistd.h>

static fixture f;

static void set_up(void) {
    f = fixture_new();
}

static void tear_down(void) {
    fixture_free(&f);
}

/* As the kernel counts it, in the regions that the heap has mapped. */
static size_t resident_bytes(void) {
    const buffer *regions = &f.data->items.memory.extents.regions;
    size_t page_size = (size_t)sysconf(_SC_PAGESIZE), size = (size_t)1 << EXTENT_REGION_POWER;
    size_t resident = 0;
    for (decoder in = {.rest = buffer_slice(regions)}; in.rest.size > 0;) {
        void *region = NULL;
        unsigned char pages[512];
        take_into(&in, &region, sizeof region);
        ck_assert_int_eq(mincore(region, size, pages), 0);
        for (size_t i = 0; i < size / page_size; i++)
            resident += (pages[i] & 1) * page_size;
    }
    return resident;
}

START_TEST(a_block_costs_little_more_than_its_size) {
    for (size_t size = 16; size < 300 * KIB; size++)
        if (heap_cost(size) < size || heap_cost(size) > size + size / 4 + 8)
            ck_abort_msg("%zu bytes cost %zu", size, heap_cost(size));
}

START_TEST(scattered_deletes_give_memory_back) {
    enum {
        KEYS = 100000
    };
    for (int i = 0; i < KEYS; i++)
        ask(&f, "SET key:%012d @100 EX 60", i);
    ck_assert_uint_lt(resident_bytes(), KEYS * (16 + 100 + 48));
    size_t pages = f.data->items.index.count;

    for (int i = 0; i < KEYS; i++)
        if (i % 20)
            ask(&f, "DEL key:%012d", i);
    tidy_fully(&f);
    ck_assert_uint_lt(resident_bytes(), 2 * MIB);
    ck_assert_uint_lt(f.data->items.index.count, pages / 4);
    for (int i = 0; i < KEYS; i += 20)
        expect(&f, ":100", "STRLEN key:%012d", i);
}

START_TEST(shifts_in_size_stay_near_the_limit_with_no_time_to_tidy) {
    static const size_t sizes[] = {100, 5000, 300000, 20000, 700, 100};
    const size_t limit = 16 * MIB;
    int key = 0;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        for (size_t written = 0; written < limit; written += sizes[i] + 50) {
            ask(&f, "SET k%d @%zu", key++, sizes[i]);
            rope_clear(&f.effects);
            while (dataset_count(f.data).memory_used > limit)
                dataset_evict(f.data, WHOLE_RING, f.wall, NULL);
            if (key % 50 == 0)
                ck_assert_uint_lt(resident_bytes(), limit + limit / 4 + 3 * MIB);
        }
    }
}

START_TEST(values_of_any_size_are_accounted_to_the_byte) {
    uint64_t random = 1;
    for (int i = 0; i < 600; i++) {
        static const char *const commands[] = {"SET k%u @%u", "APPEND k%u @%u", "RPUSH l%u @%u"};
        ask(&f, commands[random_below(&random, 3)], random_below(&random, 12),
            random_below(&random, 2U << random_below(&random, 22)));
        rope_clear(&f.effects);
    }
    uint64_t bytes = dataset_measure(f.data, WHOLE_RING, false).bytes;
    ck_assert_uint_ge(dataset_count(f.data).memory_used, bytes);
    ck_assert_uint_lt(dataset_count(f.data).memory_used, bytes + KIB);
    dataset_drop(f.data, WHOLE_RING);
    ck_assert_uint_eq(dataset_count(f.data).memory_in_use, 0);
    tidy_fully(&f);
    ck_assert_uint_eq(dataset_count(f.data).memory_used, 0);
    ck_assert_uint_le(resident_bytes(), 256 * KIB);
}

/* Runs commands on the key "k" in turn, and returns the bytes copied per command as it moves. */
static size_t copying(const char *first, const char *second) {
    enum {
        COMMANDS = 100000
    };
    item_name name = keyspace_name(f.data, 0, SLICE("k"));
    const item *before = NULL;
    size_t copied = 0;
    for (int i = 0; i < COMMANDS; i++) {
        ask(&f, "%s", i % 2 ? second : first);
        const item *now = store_find(&f.data->items, &name);
        copied += now != before ? item_size(now) : 0;
        before = now;
    }
    return copied / COMMANDS;
}

START_TEST(growing_at_an_end_copies_a_constant_amount) {
    ck_assert_uint_lt(copying("APPEND k @10", "APPEND k @10"), 100);
    ask(&f, "DEL k");
    ck_assert_uint_lt(copying("RPUSH k @10", "LPUSH k @10"), 200);
    ck_assert_uint_lt(copying("RPUSH k @10", "LPOP k"), 200);
    ask(&f, "LTRIM k 0 9");
    ck_assert_uint_lt(dataset_count(f.data).memory_used, KIB);
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_block_costs_little_more_than_its_size);
    tcase_add_test(tests, scattered_deletes_give_memory_back);
    tcase_add_test(tests, shifts_in_size_stay_near_the_limit_with_no_time_to_tidy);
    tcase_add_test(tests, values_of_any_size_are_accounted_to_the_byte);
    tcase_add_test(tests, growing_at_an_end_copies_a_constant_amount);
}
