/* Where the planner puts things. */
#include "tests/unit/cluster/scene.h"

/* n3 stays empty: it could only take from n1, which shares its host and has no excess. */
START_TEST(an_empty_node_does_not_keep_a_shrunk_ring_from_merging) {
    scene s = new_scene();
    add_node(&s, "a", 400 * MIB, false);
    add_node(&s, "b", 100 * MIB, false);
    add_node(&s, "a", 100 * MIB, false);
    add_node(&s, "a", 100 * MIB, true);
    add_entry(&s, PERCENT(1), 2, 1);
    add_entry(&s, PERCENT(31), 1, 2);
    add_entry(&s, PERCENT(65), 2, 1);
    add_entry(&s, UINT32_MAX, 1, 2);
    start(&s, (cluster_policy){.nodes = 1, .max_nodes = 4});
    pass(&s, 2 * SHRINK_AFTER);
    ck_assert_uint_eq(pass(&s, SHRINK_AFTER), 0);
    ck_assert_uint_eq(planner_ring(s.planner)->vnode_count, 3);
    planner_free(s.planner);
}

void add_tests(TCase *tests) {
    tcase_add_test(tests, an_empty_node_does_not_keep_a_shrunk_ring_from_merging);
}
