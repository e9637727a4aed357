# Main header: server.hpp.
rtr_server = declare_dependency(
  link_with: static_library(
    'rtr_server',
    'history.cpp',
    'server.cpp',
    'tls.cpp',
    dependencies: [dependency('openssl'), io, rtr_pdu],
  ),
  dependencies: [io, rtr_pdu],
)
