balancer_sources += files(
  'fills.c',
  'heat.c',
  'in_flight.c',
  'leased_answers.c',
  'link.c',
  'open_writes.c',
  'operation.c',
  'read_lease.c',
  'ring_scan.c',
  'router.c',
  'session.c',
  'watermarks.c',
)
