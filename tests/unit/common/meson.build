common_test_support = declare_dependency(
  dependencies: common,
  link_with: static_library('support', 'site.c', 'support.c', dependencies: [check, common]),
)
foreach name : [
  'background',
  'budget',
  'http_access',
  'http_client',
  'http_server',
  'net',
  'options',
  'rope',
  'text',
  'wire',
]
  unit_tests += {name: [files('test_@0@.c'.format(name)), common_test_support]}
endforeach
