test(
  'host',
  executable(
    'host-test',
    'config_test.cpp',
    'machine_test.cpp',
    'pool_test.cpp',
    'ports_test.cpp',
    'route_planner_test.cpp',
    dependencies: [test_support, control_config, control_host, dpdk, mnl],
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
  suite: ['host', 'unit'],
)

foreach name : ['devices', 'forwarding', 'nfv', 'routes', 'start', 'virtual_interface']
  scenarios += [['host', 'host/test_@0@.py'.format(name)]]
endforeach
