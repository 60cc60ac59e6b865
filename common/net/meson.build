common_sources += files(
  'address.c',
  'background.c',
  'budget.c',
  'connection.c',
  'dial.c',
  'listener.c',
  'loop.c',
  'meter.c',
  'socket.c',
  'watchdog.c',
  'wire.c',
)
