common_sources += files('alloc.c', 'buffer.c', 'clock.c', 'failure.c', 'json.c', 'random.c')
