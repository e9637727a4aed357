executable(
  'worker-bench',
  'frames.cpp',
  'runner.cpp',
  'traffic_port.cpp',
  'worker_bench.cpp',
  dependencies: bench_scene,
)
