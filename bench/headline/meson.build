executable(
  'headline-bench',
  'frames.cpp',
  'headline_bench.cpp',
  'network.cpp',
  'ring_port.cpp',
  'router.cpp',
  table_peers,
  dependencies: bench_scene,
  # Or the router could inline the port, which a worker cannot.
  override_options: ['unity=off', 'optimization=3'],
)
