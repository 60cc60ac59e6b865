balancer_sources += files(
  'in_flight.c',
  'link.c',
  'open_writes.c',
  'operation.c',
  'ring_scan.c',
  'router.c',
  'session.c',
  'watermarks.c',
)
