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

sanitized = get_option('b_sanitize') != 'none'
seeds = sanitized ? '12' : '150'
runs = {
  'guarantees_hold_through_storms': ['--seeds', seeds],
  'guarantees_hold_through_more_storms': ['--seeds', seeds, '--seed', '1001'],
  'cluster_grows_and_loses_a_tenth': ['--scale', '40'],
  'checks_catch_lost_items': ['--seeds', '10', '--sabotage', 'lose-items'],
}
# It takes dozens of seeds to meet a stale read, and tests the checks rather than the product.
if not sanitized
  runs += {'checks_catch_a_forged_lease': ['--seeds', '300', '--sabotage', 'forge-leases']}
endif
foreach name, arguments : runs
  test(name, simulate, args: arguments, suite: 'sim', timeout: 300)
endforeach
