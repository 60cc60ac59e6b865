childnode_sources += files('node.c')
