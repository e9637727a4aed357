# Main header: commands.hpp.
rpki_commands = declare_dependency(
  link_with: static_library(
    'rpki_commands',
    'ca.cpp',
    'drop_privileges.cpp',
    'dry_run.cpp',
    'explain.cpp',
    'inspect.cpp',
    'moa.cpp',
    'products.cpp',
    'refresher.cpp',
    'relay.cpp',
    'roa.cpp',
    'rtr_daemon.cpp',
    'serve.cpp',
    'single_run.cpp',
    'snapshot.cpp',
    'validate.cpp',
    'validator_options.cpp',
    dependencies: [validation, command_line, control_audit, io_monitor, json, rtr_server],
  ),
  dependencies: validation,
)
