# The protocol alone, which does no I/O.
control_bfd_protocol = declare_dependency(
  link_with: static_library('control_bfd_protocol', 'packet.cpp', 'session.cpp', dependencies: net),
  dependencies: net,
)

control_bfd = declare_dependency(
  link_with: static_library(
    'control_bfd',
    'driver.cpp',
    'path.cpp',
    'service.cpp',
    'sockets.cpp',
    dependencies: [control_bfd_protocol, control_host, mnl],
  ),
  dependencies: control_bfd_protocol,
)
