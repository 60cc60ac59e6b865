common_sources += files(
  'heartbeat.c',
  'key.c',
  'location.c',
  'node_manager.c',
  'ring.c',
  'ring_json.c',
)
