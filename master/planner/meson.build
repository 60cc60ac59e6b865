master_planner = declare_dependency(
  dependencies: common,
  link_with: static_library(
    'planner',
    files(
      'changes.c',
      'cluster.c',
      'copies.c',
      'evening.c',
      'failover.c',
      'growth.c',
      'members.c',
      'reachability.c',
      'relief.c',
      'shrinking.c',
      'survey.c',
      'timekeeping.c',
      'view.c',
      'wishes.c',
    ),
    dependencies: common,
  ),
)
