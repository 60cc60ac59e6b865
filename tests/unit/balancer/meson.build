unit_tests += {
  'command_table': [files('test_command_table.c'), balancer_core],
  'heat': [files('test_heat.c'), balancer_core],
  'resp_parser': [files('test_resp_parser.c'), balancer_core],
  'routing': [files('test_routing.c', 'stage.c'), balancer_core],
  'ring_scan': [files('test_ring_scan.c'), balancer_core],
}
