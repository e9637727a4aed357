# The values that cross into the data plane. They need no DPDK.
dataplane_types = declare_dependency(
  link_with: static_library('dataplane_types', 'batch.cpp', dependencies: net),
  dependencies: net,
)

# Tables, workers and captures: all that runs without a port. The tests build these once more,
# under sanitizers.
dataplane_core_sources = files(
  'capture/link_types.cpp',
  'capture/reader.cpp',
  'capture/writer.cpp',
  'fast/fast_path.cpp',
  'icmp.cpp',
  'mbuf.cpp',
  'memory_port.cpp',
  'observe/explain.cpp',
  'observe/summary.cpp',
  'observe/tap.cpp',
  'outbox.cpp',
  'packet.cpp',
  'slow/delivery.cpp',
  'slow/errors.cpp',
  'slow/fragment.cpp',
  'slow/from_ipv4.cpp',
  'slow/from_ipv6.cpp',
  'slow/mss.cpp',
  'slow/slow_path.cpp',
  'table/block_index.cpp',
  'table/groups.cpp',
  'table/lpm.cpp',
  'table/pages.cpp',
  'table/record.cpp',
  'table/table_lookup.cpp',
  'table/table_update.cpp',
  'table/tables.cpp',
  'translate/icmp_types.cpp',
  'translate/translate.cpp',
  'tunnel/reassembly.cpp',
  'worker.cpp',
)
dataplane_core_needs = declare_dependency(
  dependencies: [dataplane_types, dpdk, absl, threads, dependency('zlib')],
  # The expiry of fragments is experimental in DPDK 22.11, and stable from 23.11.
  compile_args: '-DALLOW_EXPERIMENTAL_API',
)
# The fast path, once for each kind of CPU; fast_path.cpp picks one at start-up.
fast_loop = files('fast/loop.cpp')
fast_builds = {
  'scalar': ['-mno-avx2'],
  'avx2': ['-mavx2', '-mbmi', '-mbmi2', '-mno-avx512f'],
  'avx512': ['-mavx512f', '-mavx512vl', '-mavx512bw', '-mavx512dq', '-mbmi', '-mbmi2'],
}
fast_flags = [
  ['-O2', '-fno-stack-protector', '-fno-tree-vectorize', '-Wno-maybe-uninitialized'],
  # Or g++ 12 builds each vector constant anew from a general register.
  cpp.get_supported_arguments('-mtune-ctrl=^inter_unit_moves_to_vec'),
]
fast_libraries = []
foreach name, flags : fast_builds
  fast_libraries += static_library(
    'fast_' + name,
    fast_loop,
    cpp_args: [flags, fast_flags],
    dependencies: dataplane_core_needs,
  )
endforeach

dataplane_core = declare_dependency(
  link_with: static_library(
    'dataplane_core',
    dataplane_core_sources,
    link_whole: fast_libraries,
    dependencies: dataplane_core_needs,
  ),
  dependencies: dataplane_core_needs,
)

subdir('ports')

dataplane_replay = declare_dependency(
  link_with: static_library(
    'dataplane_replay',
    'replay.cpp',
    dependencies: [dataplane_core, dataplane_eal],
  ),
  dependencies: [dataplane_core, dataplane_eal],
)
