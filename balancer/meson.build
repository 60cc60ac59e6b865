balancer_sources = files('lifecycle.c')
subdir('routing')
subdir('base')
subdir('http')
subdir('resp')

# Everything but main(), so that the tests and the fuzzers can link it.
balancer_core = declare_dependency(
  dependencies: common,
  link_with: static_library('balancer', balancer_sources, dependencies: common),
)

executable('ringcache-balancer', 'main.c', dependencies: balancer_core, install: true)
