childnode_sources += files('policy.c')
