store_test_support = declare_dependency(
  dependencies: childnode_core,
  link_with: static_library('fixture', 'fixture.c', dependencies: [check, childnode_core]),
)
foreach name : ['arcs', 'collections', 'commands', 'effects', 'eviction', 'ledger', 'limits', 'memory', 'model', 'scan_steps']
  unit_tests += {'store_' + name: [files('test_@0@.c'.format(name)), store_test_support]}
endforeach
