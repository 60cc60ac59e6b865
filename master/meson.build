subdir('planner')

# Everything but the routes and main(), so that the tests can link it.
master_core = declare_dependency(
  dependencies: master_planner,
  link_with: static_library(
    'master',
    'base/process.c',
    'config/config.c',
    'events/event.c',
    'events/journal.c',
    'events/webhook.c',
    'leader/leader.c',
    'leader/pusher.c',
    'provision/balancer_pool.c',
    'provision/children.c',
    'provision/launch.c',
    'provision/machine.c',
    'provision/node_supply.c',
    'provision/provisioner.c',
    'state/etcd_client.c',
    'state/etcd_store.c',
    'state/file_store.c',
    'state/record.c',
    dependencies: common,
  ),
)

executable(
  'ringcache-master',
  'admin/assets.c',
  'admin/metrics.c',
  'admin/picture.c',
  'admin/routes.c',
  'admin/survey.c',
  'admin/wishes.c',
  'banner.c',
  'main.c',
  'master.c',
  embed.process(
    'admin/openapi.json',
    'dashboard/dashboard.css',
    'dashboard/dashboard.js',
    'dashboard/index.html',
    'dashboard/ring.js',
  ),
  dependencies: master_core,
  install: true,
)
