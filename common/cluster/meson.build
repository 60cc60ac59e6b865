common_sources += files('heartbeat.c', 'key.c', 'member.c', 'ring.c', 'ring_json.c')
