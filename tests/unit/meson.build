# Each folder adds to this: the name of a test program, then its source and what it links.
unit_tests = {}
subdir('common')
subdir('cluster')
subdir('store')
subdir('balancer')
subdir('master')

foreach name, parts : unit_tests
  program = executable('test_' + name, parts[0], 'main.c', dependencies: [check, parts[1]])
  test(name, program, suite: 'unit', timeout: 120)
endforeach
