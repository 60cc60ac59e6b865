common_sources += files(
  'address.c',
  'connection.c',
  'dial.c',
  'listener.c',
  'loop.c',
  'wire.c',
)
