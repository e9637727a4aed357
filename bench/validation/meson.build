generate_repository = executable('generate-repository', 'generate.cpp', dependencies: lab_ca)
generate_live = executable('generate-live', 'generate_live.cpp', dependencies: lab_ca)

# At this size the figures mean nothing, but every kind of fault is there.
test(
  'rpki/peers-agree',
  find_program('run'),
  args: ['--objects', '500'],
  env: {'FOURMAP_BUILD': meson.project_build_root()},
  depends: [programs, generate_repository],
  suite: 'rpki',
  timeout: 300,
)

test(
  'rpki/live-shape',
  find_program('live'),
  args: ['--cas', '600'],
  env: {'FOURMAP_BUILD': meson.project_build_root()},
  depends: [programs, generate_live],
  suite: 'long',
  timeout: 600,
)
