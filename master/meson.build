subdir('planner')

# Everything but the routes and main(), so that the tests can link it.
master_core = declare_dependency(
  dependencies: master_planner,
  link_with: static_library(
    'master',
    'base/idle_cores.c',
    'base/machine.c',
    'base/process.c',
    'config/config.c',
    'events/event.c',
    'events/event_log.c',
    'events/webhook.c',
    'leader/leader.c',
    'leader/pusher.c',
    'provision/balancer_pool.c',
    'provision/launch.c',
    'provision/node_supply.c',
    'provision/provisioner.c',
    'provision/spawned_processes.c',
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
  'admin/cluster_info.c',
  'admin/routes.c',
  'admin/node_poll.c',
  'admin/change_requests.c',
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
