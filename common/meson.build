common_sources = []
subdir('base')
subdir('cluster')
subdir('protocol')
subdir('program')
subdir('net')
subdir('http')

common = declare_dependency(
  include_directories: root,
  dependencies: libraries,
  link_with: static_library('common', common_sources, include_directories: root, dependencies: libraries),
)
