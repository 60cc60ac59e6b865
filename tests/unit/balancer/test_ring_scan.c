#include "tests/unit/unit.h"

#include "balancer/routing/ring_scan.h"
#include "common/protocol/reply.h"

static uint64_t cursor_of(const char *key) {
    return key_order((key_hashing){.seed = 0}, 0, slice_of(key)) >> CURSOR_SHIFT;
}

/* `keys` ends with NULL. */
static void step(ring_scan *w, uint64_t next, const char *const *keys) {
    uint32_t count = 0;
    while (keys[count])
        count++;
    buffer values = {0};
    value_put_array(&values, 2);
    value_put_integer(&values, (int64_t)next);
    value_put_array(&values, count);
    for (uint32_t i = 0; i < count; i++)
        value_put_bytes(&values, slice_of(keys[i]));
    ring_scan_take_step(w, FATE_ANSWERED, buffer_slice(&values), (key_hashing){0});
    buffer_free(&values);
}

static ring_scan *scan(uint64_t limit) {
    return ring_scan_new(
        &(scan_plan){.kind = COMMAND_SCAN_STEP, .limit = limit, .pattern = SLICE("*")});
}

START_TEST(page_fills_across_steps_and_resumes_at_the_first_key_left_out) {
    ring_scan *w = scan(2);
    step(w, 5, (const char *[]){NULL});
    step(w, 9, (const char *[]){"a", NULL});
    ck_assert(!w->finished);
    step(w, 0, (const char *[]){"b", "c", NULL});
    ck_assert(w->finished);
    ck_assert_uint_eq(w->found, 2);
    ck_assert_uint_eq(w->plan.cursor, MAX(cursor_of("b"), cursor_of("c")));
    ring_scan_free(w);
}
END_TEST

/* A repeated key stands for two keys with one cursor value. */
START_TEST(keys_of_one_cursor_value_stay_on_one_page) {
    ring_scan *w = scan(2);
    step(w, 9, (const char *[]){"a", NULL});
    step(w, 0, (const char *[]){"twin", "twin", NULL});
    ck_assert_uint_eq(w->found, 1);
    ck_assert_uint_eq(w->plan.cursor, cursor_of("twin"));
    ring_scan_free(w);

    w = scan(1);
    step(w, 0, (const char *[]){"twin", "twin", NULL});
    ck_assert_uint_eq(w->found, 2);
    ck_assert_uint_eq(w->plan.cursor, 0);
    ring_scan_free(w);
}
END_TEST

START_TEST(flush_that_stops_halfway_is_not_called_unapplied) {
    ring_scan *w = ring_scan_new(&(scan_plan){.kind = COMMAND_FLUSH_STEP});
    buffer values = {0};
    value_put_array(&values, 2);
    value_put_integer(&values, 77);
    value_put_integer(&values, 3);
    ring_scan_take_step(w, FATE_ANSWERED, buffer_slice(&values), (key_hashing){0});
    ring_scan_take_step(w, FATE_NOT_APPLIED, SLICE(""), (key_hashing){0});
    ck_assert(w->finished);
    ck_assert_int_eq(w->fate, FATE_UNKNOWN);
    buffer_free(&values);
    ring_scan_free(w);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, page_fills_across_steps_and_resumes_at_the_first_key_left_out);
    tcase_add_test(tests, keys_of_one_cursor_value_stay_on_one_page);
    tcase_add_test(tests, flush_that_stops_halfway_is_not_called_unapplied);
}
