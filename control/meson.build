control_base_needs = declare_dependency(
  dependencies: [absl, dataplane_types, io],
  # g++ 12 takes the move of an empty InlinedVector for a read of its unused storage.
  compile_args: cpp.get_supported_arguments('-Wno-maybe-uninitialized'),
)

# The rule database, and the way from it to the workers.
control_base = declare_dependency(
  link_with: static_library(
    'control_base',
    'commit/committer.cpp',
    'rules/blackholes.cpp',
    'rules/candidate_set.cpp',
    'rules/database.cpp',
    'rules/dependants.cpp',
    'rules/forecast.cpp',
    'rules/judge.cpp',
    'rules/local_expiry.cpp',
    'rules/marks.cpp',
    'rules/origin_validator.cpp',
    'rules/outcomes.cpp',
    'rules/policy.cpp',
    'rules/rpki_set.cpp',
    dependencies: control_base_needs,
  ),
  dependencies: control_base_needs,
)

subdir('audit')
subdir('host')
subdir('bfd')
subdir('bgp')

control_rtr = declare_dependency(
  link_with: static_library(
    'control_rtr',
    'rtr/backlog.cpp',
    'rtr/client.cpp',
    'rtr/feed.cpp',
    'rtr/saved.cpp',
    'rtr/session.cpp',
    'rtr/sources.cpp',
    'rtr/state_file.cpp',
    dependencies: [control_base, rtr_pdu, dependency('zlib')],
  ),
  dependencies: [control_base, rtr_pdu],
)

subdir('saved')

# The whole config, and all else that needs no DPDK.
control_config_needs = [control_bgp, control_host_config, control_rtr]
control_config = declare_dependency(
  link_with: static_library(
    'control_config',
    'api/packet_text.cpp',
    'config/bfd.cpp',
    'config/bgp.cpp',
    'config/config.cpp',
    'config/document.cpp',
    'config/edge.cpp',
    'config/environment.cpp',
    'config/file_stamps.cpp',
    'config/host.cpp',
    'config/include.cpp',
    'config/own_address.cpp',
    'config/policy.cpp',
    'config/secrets.cpp',
    'config/section.cpp',
    'config/sflow.cpp',
    'config/slurm.cpp',
    'config/stored.cpp',
    'daemon/configured_rules.cpp',
    dependencies: [control_config_needs, json, slurm, dependency('tomlplusplus'), dependency('zlib')],
  ),
  dependencies: control_config_needs,
)

subdir('takeover')
subdir('monitoring/page')
control_daemon_needs = [
  control_audit,
  control_bfd,
  control_config,
  control_host,
  control_saved,
  control_takeover,
  dataplane_replay,
  io_monitor,
]
control_daemon = declare_dependency(
  link_with: static_library(
    'control_daemon',
    'api/bfd_item.cpp',
    'api/blackholes.cpp',
    'api/changes.cpp',
    'api/circuits.cpp',
    'api/diagnosis.cpp',
    'api/exceptions.cpp',
    'api/items.cpp',
    'api/listings.cpp',
    'api/packets.cpp',
    'api/router.cpp',
    'api/routes.cpp',
    'api/server.cpp',
    'api/snapshot.cpp',
    'api/walk.cpp',
    'daemon/config_watch.cpp',
    'daemon/confirmation.cpp',
    'daemon/daemon.cpp',
    'daemon/hang_watch.cpp',
    'daemon/port_changer.cpp',
    'daemon/listeners.cpp',
    'daemon/rebinding.cpp',
    'daemon/reloader.cpp',
    'daemon/replay.cpp',
    'daemon/run.cpp',
    'daemon/take_over.cpp',
    'monitoring/circuit_rates.cpp',
    'monitoring/edge_metrics.cpp',
    'monitoring/history.cpp',
    'monitoring/metrics.cpp',
    'monitoring/status_page.cpp',
    'sflow/agent.cpp',
    'sflow/collector.cpp',
    'sflow/datagram.cpp',
    dependencies: [control_daemon_needs, json],
  ),
  dependencies: control_daemon_needs,
)
