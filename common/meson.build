common_sources = []
subdir('base')
subdir('log')
subdir('cluster')
subdir('protocol')
subdir('net')
subdir('program')
subdir('http')
subdir('peers')

common = declare_dependency(
  include_directories: root,
  dependencies: libraries,
  link_with: static_library('common', common_sources, include_directories: root, dependencies: libraries),
)
