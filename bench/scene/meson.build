scene_needs = [control_base, dataplane_core, dataplane_eal, dependency('benchmark')]
bench_scene = declare_dependency(
  link_with: static_library(
    'bench_scene',
    'blocks.cpp',
    'harness.cpp',
    'scene.cpp',
    dependencies: scene_needs,
  ),
  dependencies: scene_needs,
)
