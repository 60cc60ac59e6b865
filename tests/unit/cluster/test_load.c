/* How the planner answers a load of requests. */
#include "tests/unit/cluster/scene.h"

#define MINUTE (60 * TIMEOUT)
#define MAX_RATE ((uint64_t)1000)

/* With `copies` nodes, each of which has all the data. */
static void open_cluster(scene *s, unsigned copies, cluster_policy policy) {
    *s = new_scene();
    s->bytes = 20 * MIB;
    for (unsigned i = 0; i < copies; i++)
        add_node(s, "a", 100 * MIB, false);
    add_entry(s, UINT32_MAX, 1, copies > 1 ? 2 : 0);
    policy.nodes = copies;
    policy.node_memory = 100 * MIB;
    start(s, policy);
    planner_set_supply(s->planner, 100);
}

static size_t entries(const scene *s) {
    return planner_ring(s->planner)->vnode_count;
}

START_TEST(fast_entry_is_cut_at_its_request_median_and_stays_so) {
    scene s;
    open_cluster(&s, _i, (cluster_policy){.max_nodes = 8, .max_rate = MAX_RATE});
    s.spread_rate = MAX_RATE * 3 / 2;
    pass(&s, 2 * TIMEOUT);
    ck_assert_uint_eq(entries(&s), 1);
    pass(&s, 3 * TIMEOUT);
    ck_assert_uint_eq(rate_on(&s, 1), s.spread_rate / 2);
    ck_assert_uint_eq(rate_on(&s, 2), s.spread_rate / 2);
    ck_assert_uint_eq(s.events[EVENT_OVERLOAD], 1);

    pass(&s, MINUTE);
    ck_assert_uint_eq(pass(&s, 30 * MINUTE), 0);
    ck_assert_uint_eq(rate_on(&s, 1), s.spread_rate / 2);
    ck_assert_uint_eq(count_active(&s), 2);

    s.spread_rate = s.bytes = 0;
    pass(&s, 3 * SHRINK_AFTER);
    ck_assert_uint_eq(count_active(&s), _i);
    ck_assert_uint_le(entries(&s), _i);
    planner_free(s.planner);
}

START_TEST(load_beyond_all_nodes_comes_to_rest) {
    scene s;
    bool by_rate = _i % 2;
    open_cluster(&s, 1 + _i / 2, (cluster_policy){.max_nodes = 5, .max_rate = by_rate * MAX_RATE});
    planner_set_idle_core(s.planner, true);
    s.capacity = by_rate ? 0 : MAX_RATE;
    s.spread_rate = 20 * MAX_RATE;
    pass(&s, 10 * MINUTE);
    ck_assert_uint_eq(count_active(&s), 5);
    ck_assert_uint_eq(pass(&s, 30 * MINUTE), 0);
    ck_assert_uint_eq(s.events[EVENT_AT_CAPACITY], 1);
    ck_assert(planner_settled(s.planner));
    planner_free(s.planner);
}

START_TEST(load_that_comes_and_goes_stops_causing_moves) {
    static const millis spells[] = {5 * TIMEOUT, 15 * TIMEOUT, MINUTE, 4 * MINUTE};
    scene s;
    bool by_rate = _i % 2;
    open_cluster(&s, 1 + _i / 2 % 2,
                 (cluster_policy){.max_nodes = 8, .max_rate = by_rate * MAX_RATE});
    planner_set_idle_core(s.planner, true);
    s.capacity = by_rate ? 0 : MAX_RATE;
    uint64_t late_versions = 0;
    for (unsigned spell = 0; spell < 40; spell++) {
        s.spread_rate = spell % 2 ? MAX_RATE / 10 : 3 * MAX_RATE;
        late_versions += pass(&s, spells[_i / 4]) * (spell >= 20);
    }
    ck_assert_uint_eq(late_versions, 0);
    s.spread_rate = 0;
    pass(&s, 20 * MINUTE);
    ck_assert_uint_eq(count_active(&s), 1 + _i / 2 % 2);
    planner_free(s.planner);
}

START_TEST(one_key_or_tag_is_announced_once_and_not_split) {
    scene s;
    open_cluster(&s, 1, (cluster_policy){.max_nodes = 8, .max_rate = MAX_RATE});
    planner_set_idle_core(s.planner, true);
    pass(&s, TIMEOUT);
    s.capacity = 5 * MAX_RATE;
    s.spread_rate = MAX_RATE;
    for (unsigned spell = 0; spell < 4; spell++) {
        *(_i ? &s.tag_rate : &s.key_rate) = 5 * MAX_RATE;
        ck_assert_uint_eq(pass(&s, MINUTE), 0);
        s.key_rate = s.tag_rate = s.spread_rate = 0;
        pass(&s, MINUTE);
    }
    ck_assert_uint_eq(s.events[EVENT_HOT_KEY], !_i);
    ck_assert_uint_eq(s.events[EVENT_UNSPLITTABLE], _i);
    planner_free(s.planner);
}

START_TEST(few_costly_commands_are_not_passed_back_and_forth) {
    scene s = new_scene();
    add_node(&s, "a", 100 * MIB, false);
    add_node(&s, "a", 100 * MIB, false);
    add_entry(&s, PERCENT(3) - 1, 1, 2);
    add_entry(&s, PERCENT(3) + 1, 1, 2);
    add_entry(&s, PERCENT(6), 1, 2);
    add_entry(&s, UINT32_MAX, 2, 1);
    start(&s, (cluster_policy){.nodes = 2, .max_nodes = 2});
    s.key_is_costly = true;
    s.spread_rate = MAX_RATE;
    s.key_rate = MAX_RATE / 2;
    ck_assert_uint_gt(pass(&s, 10 * MINUTE), 0);
    ck_assert_uint_eq(pass(&s, 30 * MINUTE), 0);
    planner_free(s.planner);
}

START_TEST(saturated_node_gets_no_neighbour_without_an_idle_core) {
    scene s;
    open_cluster(&s, 1, (cluster_policy){.max_nodes = 8});
    s.capacity = s.spread_rate = MAX_RATE;
    pass(&s, MINUTE);
    ck_assert_uint_eq(count_active(&s), 1);
    ck_assert_uint_eq(s.events[EVENT_AT_CAPACITY], 1);
    planner_set_idle_core(s.planner, true);
    pass(&s, MINUTE);
    ck_assert_uint_eq(count_active(&s), 2);
    ck_assert_uint_eq(rate_on(&s, 2), MAX_RATE / 2);
    planner_free(s.planner);
}

START_TEST(load_moves_nothing_when_that_is_off) {
    scene s;
    open_cluster(&s, 1, (cluster_policy){.max_nodes = 8, .ignores_load = true});
    planner_set_idle_core(s.planner, true);
    pass(&s, TIMEOUT);
    s.capacity = s.spread_rate = MAX_RATE;
    ck_assert_uint_eq(pass(&s, MINUTE), 0);
    planner_free(s.planner);
}

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, fast_entry_is_cut_at_its_request_median_and_stays_so, 1, 3);
    tcase_add_loop_test(tests, load_beyond_all_nodes_comes_to_rest, 0, 4);
    tcase_add_loop_test(tests, load_that_comes_and_goes_stops_causing_moves, 0, 16);
    tcase_add_loop_test(tests, one_key_or_tag_is_announced_once_and_not_split, 0, 2);
    tcase_add_test(tests, saturated_node_gets_no_neighbour_without_an_idle_core);
    tcase_add_test(tests, few_costly_commands_are_not_passed_back_and_forth);
    tcase_add_test(tests, load_moves_nothing_when_that_is_off);
}
