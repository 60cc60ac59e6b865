childnode_sources += files(
  'collection.c',
  'collection_edit.c',
  'collection_type.c',
  'data_type.c',
  'effect.c',
  'snapshot.c',
  'string_type.c',
)
