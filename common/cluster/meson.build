common_sources += files('agent.c', 'heartbeat.c', 'key.c', 'location.c', 'member.c', 'ring.c', 'ring_json.c')
