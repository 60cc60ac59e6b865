common_sources += files(
  'address.c',
  'background.c',
  'connection.c',
  'dial.c',
  'handshakes.c',
  'listener.c',
  'loop.c',
  'read_budget.c',
  'socket.c',
  'tls.c',
  'transport.c',
  'watchdog.c',
)
