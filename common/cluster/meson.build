common_sources += files('heartbeat.c', 'key.c', 'location.c', 'member.c', 'ring.c', 'ring_json.c')
