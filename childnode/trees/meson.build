childnode_sources += files('atom.c', 'pieces.c', 'run.c', 'tree.c', 'tree_edit.c')
