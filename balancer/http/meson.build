balancer_sources += files(
  'api_client.c',
  'counters.c',
  'etag.c',
  'idempotency.c',
  'listing.c',
  'lists.c',
  'local_routes.c',
  'metrics.c',
  'object_headers.c',
  'range.c',
  'routes.c',
  'values.c',
  'webdav.c',
)
balancer_sources += embed.process('openapi.json')
