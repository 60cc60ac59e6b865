balancer_sources += files(
  'api_client.c',
  'counters.c',
  'etag.c',
  'idempotency.c',
  'keys.c',
  'listing.c',
  'lists.c',
  'local_routes.c',
  'metrics.c',
  'routes.c',
)
balancer_sources += embed.process('openapi.json')
