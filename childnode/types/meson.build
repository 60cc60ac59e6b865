childnode_sources += files('data_type.c', 'effect.c', 'list_type.c', 'string_type.c')
