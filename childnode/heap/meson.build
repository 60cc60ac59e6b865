childnode_sources += files('extents.c', 'heap.c')
