mnl = dependency('libmnl', include_type: 'system')

# The doctor, which needs no DPDK.
control_host_config = declare_dependency(
  link_with: static_library(
    'control_host_config',
    'boot_checks.cpp',
    'boot_hugepages.cpp',
    'claim.cpp',
    'doctor.cpp',
    'far_veth_end.cpp',
    'kernel_links.cpp',
    'netlink.cpp',
    'unfollowed_routing.cpp',
    dependencies: [control_base, dataplane_machine, mnl, dependency('re2', include_type: 'system')],
  ),
  dependencies: [control_base, dataplane_machine],
)

control_host = declare_dependency(
  link_with: static_library(
    'control_host',
    'inherited_routes.cpp',
    'janitor.cpp',
    'kernel_routes.cpp',
    'kernel_writer.cpp',
    'learnt_routes.cpp',
    'link_layer.cpp',
    'mirror.cpp',
    'next_hops.cpp',
    'open_questions.cpp',
    'privileges.cpp',
    'route_lease.cpp',
    'route_planner.cpp',
    'service.cpp',
    'stall_meter.cpp',
    'table_watch.cpp',
    dependencies: [control_host_config, dataplane, io_monitor, mnl],
  ),
  dependencies: [control_host_config, dataplane],
)
