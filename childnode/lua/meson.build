childnode_sources += files(
  'convert.c',
  'interpreter.c',
  'json_decode.c',
  'json_encode.c',
  'redis_library.c',
  'sandbox.c',
  'shebang.c',
  'watchdog.c',
)
