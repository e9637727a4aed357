# Frames, their checking, and the procedures: all of fourmap-bench that needs no port.
load_core = declare_dependency(
  link_with: static_library(
    'load_core',
    'fields.cpp',
    'frames.cpp',
    'hosts.cpp',
    'layout.cpp',
    'layout_options.cpp',
    'mix.cpp',
    'mixed_frames.cpp',
    'outages.cpp',
    'pe_routes.cpp',
    'procedures.cpp',
    'report.cpp',
    'resolver.cpp',
    'settings.cpp',
    'statistics.cpp',
    'traffic.cpp',
    'trial.cpp',
    # So that the list of blocks that was signed can be the one that is tested.
    '../validation/sign/block_list.cpp',
    dependencies: [io, json],
  ),
  dependencies: io,
)

load = declare_dependency(
  link_with: static_library(
    'load',
    'attendant.cpp',
    'generator.cpp',
    'links.cpp',
    'replay.cpp',
    'session.cpp',
    # A buffer that the other end has read is fetched for writing in one step.
    cpp_args: '-mprfchw',
    dependencies: [load_core, dataplane, dpdk, absl],
  ),
  dependencies: net,
)
