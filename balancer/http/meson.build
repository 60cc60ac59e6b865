balancer_sources += files(
  'caller.c',
  'counters.c',
  'door.c',
  'etag.c',
  'keys.c',
  'listing.c',
  'lists.c',
  'status.c',
)
balancer_sources += embed.process('openapi.json')
