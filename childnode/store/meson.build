childnode_sources += files(
  'directory.c',
  'eviction.c',
  'expiry.c',
  'extents.c',
  'heap.c',
  'list.c',
  'measure.c',
  'page.c',
  'store.c',
)
