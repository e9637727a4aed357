test(
  'host',
  executable(
    'host-test',
    'config_test.cpp',
    'machine_test.cpp',
    'ports_test.cpp',
    'route_planner_test.cpp',
    dependencies: [test_support, control_host, mnl],
  ),
  suite: 'unit',
)

# Apart from the rest, because loading a BPF program takes root.
test(
  'xdp',
  executable(
    'xdp-test',
    'xdp_test.cpp',
    dependencies: [test_support, control_host, dependency('libbpf')],
  ),
  suite: 'host',
)
