childnode_sources += files(
  'channel.c',
  'journal.c',
  'memory.c',
  'message.c',
  'node.c',
  'quorum.c',
  'replicas.c',
  'serve.c',
  'sink.c',
  'source.c',
  'transit.c',
  'turns.c',
)
