dataplane_eal = declare_dependency(
  link_with: static_library('dataplane_eal', '../eal.cpp', dependencies: [io, dpdk]),
  dependencies: [io, dpdk],
)

# What can be known of ports without DPDK: for the config and for `fourmapctl doctor`.
dataplane_machine = declare_dependency(
  link_with: static_library(
    'dataplane_machine',
    'device_string.cpp',
    'interface.cpp',
    'machine.cpp',
    dependencies: io,
  ),
  dependencies: io,
)

# The XDP program is built into the daemon, as a list of its bytes.
multiarch = host_machine.cpu_family() + '-linux-gnu'
steer_object = custom_target(
  input: '../xdp/steer.bpf.c',
  output: 'steer.elf',
  depend_files: '../xdp/maps.h',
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

# All of the data plane, behind dataplane/dataplane.hpp.
dataplane = declare_dependency(
  link_with: static_library(
    'dataplane',
    '../dataplane.cpp',
    '../xdp/slash24_map.cpp',
    '../xdp/socket.cpp',
    '../xdp/steering.cpp',
    '../xdp/xdp_port.cpp',
    'ethdev_port.cpp',
    'exchange.cpp',
    'handover.cpp',
    'health_watch.cpp',
    'port.cpp',
    'tun.cpp',
    'unmap_guard.cpp',
    'urgent.cpp',
    'worker_thread.cpp',
    steer_bytes,
    dependencies: [
      dataplane_core,
      dataplane_eal,
      dataplane_machine,
      dependency('libbpf'),
      dependency('libxdp'),
    ],
  ),
  dependencies: [dataplane_machine, dataplane_types],
)
