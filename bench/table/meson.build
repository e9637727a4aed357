lookups = []
foreach name, flags : fast_builds
  lookups += static_library(
    'lookup_' + name,
    'lookup.cpp',
    cpp_args: [flags, fast_flags],
    dependencies: dataplane_core_needs,
  )
endforeach

table_peers = files('peers.cpp')

executable(
  'table-bench',
  table_peers,
  'table_bench.cpp',
  link_with: lookups,
  dependencies: bench_scene,
)
