# The doctor, which needs no DPDK.
control_host_config = declare_dependency(
  link_with: static_library(
    'control_host_config',
    'doctor.cpp',
    dependencies: [control_base, dataplane_machine],
  ),
  dependencies: [control_base, dataplane_machine],
)

mnl = dependency('libmnl', include_type: 'system')
control_host = declare_dependency(
  link_with: static_library(
    'control_host',
    'kernel_state.cpp',
    'kernel_writer.cpp',
    'mirror.cpp',
    'netlink.cpp',
    'next_hops.cpp',
    'privileges.cpp',
    'route_planner.cpp',
    'service.cpp',
    dependencies: [control_host_config, dataplane, mnl],
  ),
  dependencies: [control_host_config, dataplane],
)
