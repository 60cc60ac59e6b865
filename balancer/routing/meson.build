balancer_sources += files(
  'in_flight.c',
  'link.c',
  'operation.c',
  'ring_scan.c',
  'router.c',
  'session.c',
)
