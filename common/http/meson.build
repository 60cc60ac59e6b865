common_sources += files(
  'access.c',
  'admission.c',
  'client.c',
  'outbox.c',
  'parser.c',
  'reader.c',
  'request.c',
  'response.c',
  'route.c',
  'server.c',
  'server_connection.c',
)
