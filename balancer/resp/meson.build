balancer_sources += files(
  'batch.c',
  'catalogue.c',
  'client.c',
  'dispatch.c',
  'door.c',
  'info.c',
  'local.c',
  'parser.c',
  'settings.c',
  'walks.c',
  'writer.c',
)
