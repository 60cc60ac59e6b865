childnode_sources += files(
  'flow_control.c',
  'replies.c',
  'scheduler.c',
  'serve.c',
  'write_order.c',
)
