if get_option('tests')
  check = dependency('check', required: false, include_type: 'system')
  if not check.found()
    error('check is missing: install it (on Debian, the package check)')
  endif
  subdir('unit')
  subdir('sim')
endif
if get_option('tests') or get_option('benchmarks')
  subdir('bench')
endif
if get_option('fuzzers')
  subdir('fuzz')
endif
