common_sources += files('command.c', 'dump_record.c', 'frame.c', 'reply.c', 'request.c', 'scan_plan.c')
