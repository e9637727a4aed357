ctl_commands = declare_dependency(
  link_with: static_library(
    'ctl_commands',
    'changes.cpp',
    'client.cpp',
    'overviews.cpp',
    'packets.cpp',
    'pcapng.cpp',
    'ports.cpp',
    'routes.cpp',
    'show.cpp',
    'table.cpp',
    'upkeep.cpp',
    dependencies: [command_line, control_config, json],
    override_options: 'optimization=1',  # JSON code takes long to optimise, and gains little.
  ),
  dependencies: net,
)
