childnode_sources += files(
  'flow_control.c',
  'kept_replies.c',
  'replies.c',
  'scheduler.c',
  'serve.c',
  'write_order.c',
)
