childnode_sources += files(
  'flow_control.c',
  'load_sampler.c',
  'replies.c',
  'scheduler.c',
  'serve.c',
  'write_order.c',
)
