balancer_sources += files(
  'hot_keys.c',
  'in_flight.c',
  'link.c',
  'open_writes.c',
  'operation.c',
  'read_lease.c',
  'ring_scan.c',
  'router.c',
  'session.c',
  'watermarks.c',
)
