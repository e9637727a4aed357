executable(
  'worker-bench',
  'scene.cpp',
  'traffic_port.cpp',
  'worker_bench.cpp',
  dependencies: [control_base, dataplane_core, dataplane_eal, dependency('benchmark')],
)
