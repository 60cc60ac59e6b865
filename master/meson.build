subdir('planner')

# Everything but the routes and main(), so that the tests can link it.
master_core = declare_dependency(
  dependencies: common,
  link_with: static_library(
    'master',
    'config.c',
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
    'provision/process.c',
    'provision/provisioner.c',
    'state/etcd_client.c',
    'state/etcd_store.c',
    'state/file_store.c',
    'state/record.c',
    dependencies: common,
  ),
)
