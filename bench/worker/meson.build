executable(
  'worker-bench',
  'edge_bench.cpp',
  'frames.cpp',
  'runner.cpp',
  'traffic_port.cpp',
  'worker_bench.cpp',
  dependencies: bench_scene,
  # Or the MAC swap could inline the port, which a worker cannot.
  override_options: 'unity=off',
)
