common_sources += files('command.c', 'frame.c', 'reply.c', 'request.c', 'scan_plan.c')
