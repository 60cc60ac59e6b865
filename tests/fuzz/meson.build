# Each target's name, then what it needs beside its own file.
fuzz_targets = {
  'commands': [files('script.c'), childnode_core],
  'control': [[], common],
  'dumps': [[], [childnode_core, master_core]],
  'frames': [files('script.c'), childnode_core],
  'http': [[], common],
  'resp': [[], balancer_core],
  'scripts': [[], childnode_core],
}

foreach name, parts : fuzz_targets
  executable(
    'fuzz_' + name,
    'fuzz_@0@.c'.format(name),
    parts[0],
    dependencies: parts[1],
    link_args: '-fsanitize=fuzzer',
  )
endforeach
