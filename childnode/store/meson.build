childnode_sources += files(
  'directory.c',
  'eviction.c',
  'expiry.c',
  'measure.c',
  'page.c',
  'store.c',
)
