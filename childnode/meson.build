childnode_sources = []
subdir('heap')
subdir('trees')
subdir('store')
subdir('types')
subdir('records')
subdir('lua')
subdir('commands')
subdir('base')
subdir('replication')
subdir('memory')
subdir('serving')
subdir('node')

# Everything that does no I/O, so that the tests and the simulation can link it.
childnode_core = declare_dependency(
  dependencies: common,
  link_with: static_library('childnode', childnode_sources, dependencies: common),
)

executable(
  'ringcache-childnode',
  'main.c',
  'server/busy_meter.c',
  'server/connections.c',
  'server/lifecycle.c',
  'server/metrics.c',
  'server/routes.c',
  'server/server.c',
  dependencies: childnode_core,
  install: true,
)
