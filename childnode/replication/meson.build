childnode_sources += files(
  'follow_ring.c',
  'lease.c',
  'message.c',
  'quorum.c',
  'read_leases.c',
  'replica.c',
  'sink.c',
  'source.c',
)
