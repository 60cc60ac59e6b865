simulate = executable(
  'simulate',
  'audit.c',
  'balancer.c',
  'client.c',
  'control.c',
  'faults.c',
  'filler.c',
  'history.c',
  'main.c',
  'network.c',
  'scale.c',
  'storm.c',
  'windows.c',
  'world.c',
  dependencies: [balancer_core, childnode_core, master_planner],
)

sanitized = get_option('b_sanitize') != 'none'
seeds = sanitized ? '24' : '150'
runs = {
  'guarantees_hold_through_storms': ['--seeds', seeds],
  'guarantees_hold_through_more_storms': ['--seeds', seeds, '--seed', '1001'],
  'guarantees_hold_at_every_step_of_a_change': ['--windows', '--seeds', sanitized ? '140' : '0'],
  'cluster_grows_and_loses_a_tenth': ['--scale', '40'],
  'checks_catch_lost_items': ['--seeds', '10', '--sabotage', 'lose-items'],
}
foreach name, arguments : runs
  test(name, simulate, args: arguments, suite: 'sim', timeout: 300)
endforeach
