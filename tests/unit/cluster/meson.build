rig = declare_dependency(
  dependencies: childnode_core,
  link_with: static_library('rig', 'rig.c', dependencies: [check, childnode_core]),
)
unit_tests += {
  'ring': [files('test_ring.c'), common],
  'planner': [files('test_planner.c'), master_planner],
  'balance': [files('test_balance.c', 'scene.c'), master_planner],
  'load': [files('test_load.c', 'scene.c'), master_planner],
  'streams': [files('test_streams.c'), rig],
  'scheduler': [files('test_scheduler.c'), rig],
  'full_node': [files('test_full_node.c'), rig],
  'read_leases': [files('test_read_leases.c'), rig],
  'repeats': [files('test_repeats.c'), rig],
}
