childnode_sources += files('channel.c', 'frame_queue.c')
