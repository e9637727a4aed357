test(
  'host',
  executable(
    'host-test',
    'boot_hugepages_test.cpp',
    'cgroup_test.cpp',
    'config_test.cpp',
    'janitor_test.cpp',
    'machine_test.cpp',
    'memif_test.cpp',
    'neighbour_queue_test.cpp',
    'offloads_test.cpp',
    'pci_test.cpp',
    'pool_test.cpp',
    'ports_test.cpp',
    'route_planner_test.cpp',
    'rss_test.cpp',
    'stall_meter_test.cpp',
    dependencies: [test_support, control_config, control_host, dpdk, mnl],
  ),
  suite: 'unit',
)

scenarios += [['host', 'changes/test_changes.py'], ['host', 'changes/test_more_changes.py']]
foreach name : ['devices', 'edge', 'first_hop', 'floods', 'forwarding', 'native_ipv4', 'nfv', 'route_choice', 'routes', 'sockets', 'spreading', 'start', 'virtual_interface', 'xdp_ports']
  scenarios += [['host', 'host/test_@0@.py'.format(name)]]
endforeach
