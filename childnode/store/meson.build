childnode_sources += files(
  'directory.c',
  'eviction.c',
  'expiry.c',
  'ghosts.c',
  'hit_density.c',
  'measure.c',
  'page.c',
  'sample.c',
  'store.c',
  'usage.c',
)
