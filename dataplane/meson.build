# The values that cross into the data plane. They need no DPDK.
dataplane_types = declare_dependency(
  link_with: static_library('dataplane_types', 'api/batch.cpp', dependencies: net),
  dependencies: net,
)

# Tables, workers and captures: all that runs without a port. The tests build these once more,
# under sanitizers.
dataplane_core_sources = files(
  'capture/link_types.cpp',
  'capture/reader.cpp',
  'capture/writer.cpp',
  'dpdk/mbuf.cpp',
  'edge/acl.cpp',
  'edge/circuits.cpp',
  'edge/classifier.cpp',
  'edge/flood_limits.cpp',
  'edge/gate.cpp',
  'edge/policer.cpp',
  'fast/fast_path.cpp',
  'observe/explain.cpp',
  'observe/summary.cpp',
  'observe/tap.cpp',
  'packet/icmp.cpp',
  'packet/mss.cpp',
  'packet/packet.cpp',
  'queue/fair_share.cpp',
  'queue/memory_port.cpp',
  'queue/neighbour_queue.cpp',
  'queue/outbox.cpp',
  'slow/delivery.cpp',
  'slow/edge.cpp',
  'slow/errors.cpp',
  'slow/fragment.cpp',
  'slow/from_ipv4.cpp',
  'slow/from_ipv6.cpp',
  'slow/slow_path.cpp',
  'table/block_index.cpp',
  'table/core_routes.cpp',
  'table/groups.cpp',
  'table/host_leaves.cpp',
  'table/lpm.cpp',
  'table/pages.cpp',
  'table/port_filter.cpp',
  'table/record.cpp',
  'table/records.cpp',
  'table/return_paths.cpp',
  'table/table_lookup.cpp',
  'table/table_update.cpp',
  'table/tables.cpp',
  'translate/icmp_types.cpp',
  'translate/translate.cpp',
  'tunnel/reassembly.cpp',
  'worker/worker.cpp',
)
dataplane_core_needs = declare_dependency(
  dependencies: [dataplane_types, dpdk, absl, threads, dependency('zlib')],
  # The policers' 128-bit compare-and-swap is experimental in DPDK 22.11.
  compile_args: '-DALLOW_EXPERIMENTAL_API',
)
# The fast path, once for each kind of CPU; fast_path.cpp picks one at start-up.
fast_loop = files('fast/loop.cpp')
# Tuned for no CPU, g++ would move each AVX2 vector in two halves. A profile-guided build gains only
# 2%, and link-time optimisation loses 8%.
fast_builds = {
  # g++ 12 computes a wrong mask when it merges two comparisons of a vector with one lane.
  'scalar': ['-mno-avx2', cpp.get_supported_arguments('-fno-tree-reassoc')],
  'avx2': ['-mavx2', '-mbmi', '-mbmi2', '-mno-avx512f', '-mtune=skylake'],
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

dataplane_eal = declare_dependency(
  link_with: static_library('dataplane_eal', 'dpdk/eal.cpp', dependencies: [io, dpdk]),
  dependencies: [io, dpdk],
)

# What can be known of ports without DPDK: for the config and for `fourmapctl doctor`.
dataplane_machine = declare_dependency(
  link_with: static_library(
    'dataplane_machine',
    'machine/cgroup.cpp',
    'machine/device_string.cpp',
    'machine/hugepages.cpp',
    'machine/interface.cpp',
    'machine/limits.cpp',
    'machine/machine.cpp',
    'machine/memif_settings.cpp',
    'machine/memory_plan.cpp',
    'machine/pci.cpp',
    'machine/placement.cpp',
    'machine/port_changes.cpp',
    'machine/port_checks.cpp',
    dependencies: io,
  ),
  dependencies: io,
)

# The XDP program is built into the daemon, as a list of its bytes.
multiarch = host_machine.cpu_family() + '-linux-gnu'
steer_object = custom_target(
  input: 'xdp/steer.bpf.c',
  output: 'steer.elf',
  depend_files: ['packet/vlan.h', 'xdp/maps.h'],
  command: [
    find_program('clang'),
    ['--target=bpf', '-O2', '-g', '-Wall', '-Werror', '-fdebug-compilation-dir=.'],
    ['-idirafter', '/usr/include' / multiarch],
    ['-c', '@INPUT@', '-o', '@OUTPUT@'],
  ],
)
steer_bytes = custom_target(
  input: steer_object,
  output: 'steer_bytes.h',
  capture: true,
  command: ['sh', '-c', 'od -An -v -tu1 "$0" | sed -E "s/[0-9]+/&,/g"', '@INPUT@'],
)

# It defines `connect`. Inside the next library, that would pull all of it into every program.
lent_connection = static_library('lent_connection', 'dpdk/lent_connection.cpp', dependencies: io)

# All of the data plane, behind api/dataplane.hpp.
dataplane = declare_dependency(
  link_with: static_library(
    'dataplane',
    'dpdk/memif_listener.cpp',
    'dpdk/unmap_guard.cpp',
    'memif/handshake.cpp',
    'memif/memif_port.cpp',
    'memif/memory.cpp',
    'memif/ring.cpp',
    'memif/socket.cpp',
    'ports/bond.cpp',
    'ports/device.cpp',
    'ports/device_setup.cpp',
    'ports/dma_memory.cpp',
    'ports/ethdev_port.cpp',
    'ports/offloads.cpp',
    'ports/peer_socket.cpp',
    'ports/receive_filter.cpp',
    'ports/socket_file.cpp',
    'ports/tap_watch.cpp',
    'ports/port.cpp',
    'ports/rss.cpp',
    'punt/admission.cpp',
    'punt/control_traffic.cpp',
    'punt/packet_ring.cpp',
    'punt/punt_thread.cpp',
    'punt/tun.cpp',
    'runtime/buffer_pools.cpp',
    'runtime/changes.cpp',
    'runtime/dataplane.cpp',
    'runtime/earlier_counts.cpp',
    'runtime/health_watch.cpp',
    'runtime/port_slot.cpp',
    'runtime/worker_set.cpp',
    'worker/assignment.cpp',
    'worker/software_rss.cpp',
    'worker/worker_thread.cpp',
    'xdp/address_map.cpp',
    'xdp/prefix_sets.cpp',
    'xdp/socket.cpp',
    'xdp/socket_set.cpp',
    'xdp/steering.cpp',
    'xdp/xdp_port.cpp',
    steer_bytes,
    link_with: lent_connection,
    dependencies: [
      dataplane_core,
      dataplane_eal,
      dataplane_machine,
      dependency('libbpf'),
      dependency('libsystemd'),
      dependency('libxdp'),
      cpp.find_library('rte_bus_vdev', dirs: dpdk.get_variable('libdir')),
      cpp.find_library('rte_net_bond', dirs: dpdk.get_variable('libdir')),
    ],
  ),
  dependencies: [dataplane_machine, dataplane_types],
)

dataplane_replay = declare_dependency(
  link_with: static_library(
    'dataplane_replay',
    'runtime/replay.cpp',
    dependencies: [dataplane_core, dataplane_eal],
  ),
  dependencies: [dataplane_core, dataplane_eal],
)
