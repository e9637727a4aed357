# What the services beneath share: the rule database.
control_base = declare_dependency(
  link_with: static_library(
    'control_base',
    'rules/candidate_set.cpp',
    'rules/database.cpp',
    'rules/judge.cpp',
    'rules/origin_validator.cpp',
    'rules/rpki_set.cpp',
    dependencies: [absl, dataplane_types, io],
  ),
  dependencies: [absl, dataplane_types, io],
)

subdir('host')
subdir('bgp')

# The whole config and the RTR client, which need no DPDK.
control_config_needs = [control_base, control_bgp, control_host_config, rtr_pdu]
control_config = declare_dependency(
  link_with: static_library(
    'control_config',
    'api/packet_text.cpp',
    'config/bgp.cpp',
    'config/config.cpp',
    'config/host.cpp',
    'config/own_address.cpp',
    'config/section.cpp',
    'daemon/configured_rules.cpp',
    'rtr/client.cpp',
    'rtr/feed.cpp',
    'rtr/saved.cpp',
    'rtr/session.cpp',
    'rtr/sources.cpp',
    dependencies: [control_config_needs, json, dependency('tomlplusplus'), dependency('zlib')],
  ),
  dependencies: control_config_needs,
)

subdir('daemon/page')
control_daemon_needs = [control_config, control_host, dataplane_replay, io_monitor]
control_daemon = declare_dependency(
  link_with: static_library(
    'control_daemon',
    'api/items.cpp',
    'api/listings.cpp',
    'api/packets.cpp',
    'api/server.cpp',
    'daemon/daemon.cpp',
    'daemon/monitoring.cpp',
    'daemon/replay.cpp',
    'daemon/run.cpp',
    'daemon/status_page.cpp',
    dependencies: [control_daemon_needs, json],
  ),
  dependencies: control_daemon_needs,
)
