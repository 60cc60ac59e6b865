childnode_sources += files(
  'call.c',
  'conditional.c',
  'counters.c',
  'dataset.c',
  'effect.c',
  'execute.c',
  'glob.c',
  'keys.c',
  'keyspace.c',
  'lists.c',
  'strings.c',
  'walkers.c',
)
