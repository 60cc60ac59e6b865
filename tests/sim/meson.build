simulate = executable(
  'simulate',
  'audit.c',
  'balancer.c',
  'control.c',
  'history.c',
  'main.c',
  'network.c',
  'scale.c',
  'storm.c',
  'world.c',
  dependencies: [childnode_core, master_planner],
)

seeds = get_option('b_sanitize') == 'none' ? '150' : '12'
foreach name, arguments : {
  'guarantees_hold_through_storms': ['--seeds', seeds],
  'guarantees_hold_through_more_storms': ['--seeds', seeds, '--seed', '1001'],
  'cluster_grows_and_loses_a_tenth': ['--scale', '40'],
  'checks_catch_lost_items': ['--seeds', '10', '--sabotage', 'lose-items'],
  'checks_catch_a_forged_lease': ['--seeds', '300', '--sabotage', 'forge-leases'],
}
  test(name, simulate, args: arguments, suite: 'sim', timeout: 300)
endforeach
