unit_tests += {
  'ring': [files('test_ring.c'), common],
  'planner': [files('test_planner.c'), master_planner],
  'streams': [files('test_streams.c'), childnode_core],
}
