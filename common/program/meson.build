common_sources += files(
  'escape.c',
  'log.c',
  'metrics.c',
  'options.c',
  'output.c',
  'program.c',
  'secret.c',
  'units.c',
  'variables.c',
)
