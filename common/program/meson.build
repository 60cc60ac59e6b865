common_sources += files('metrics.c', 'misspelt_variables.c', 'options.c', 'program.c', 'secret.c')
