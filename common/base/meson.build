common_sources += files(
  'alloc.c',
  'base64.c',
  'blob.c',
  'budget.c',
  'buffer.c',
  'clock.c',
  'failure_text.c',
  'json.c',
  'name_index.c',
  'percent.c',
  'random.c',
  'rope.c',
  'sha1.c',
  'task.c',
  'thread.c',
  'units.c',
)

# Compiles files into a program. List embed.process('ring.js') among its sources, and declare
# `extern const slice embedded_ring_js;`.
embed = generator(find_program('embed.sh'), arguments: '@INPUT@', output: '@PLAINNAME@.c', capture: true)
