childnode_sources += files(
  'lease.c',
  'message.c',
  'quorum.c',
  'rebuild.c',
  'replica.c',
  'sink.c',
  'source.c',
)
