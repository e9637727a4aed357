control_takeover_needs = [control_bfd, control_host, control_saved]
control_takeover = declare_dependency(
  link_with: static_library(
    'control_takeover',
    'bfd_sessions.cpp',
    'channel.cpp',
    'counts.cpp',
    'offer.cpp',
    'predecessor.cpp',
    'successor.cpp',
    dependencies: [control_takeover_needs, io_monitor, json],
  ),
  dependencies: control_takeover_needs,
)
