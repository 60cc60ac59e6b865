common_sources += files('escape.c', 'log.c', 'output.c')
