common_sources += files('metrics.c', 'options.c', 'program.c', 'secret.c', 'variables.c')
