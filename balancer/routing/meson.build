balancer_sources += files(
  'flight.c',
  'link.c',
  'operation.c',
  'router.c',
  'session.c',
  'walk.c',
)
