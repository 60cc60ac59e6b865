common_sources += files(
  'address.c',
  'background.c',
  'connection.c',
  'dial.c',
  'listener.c',
  'loop.c',
  'read_budget.c',
  'socket.c',
  'watchdog.c',
)
