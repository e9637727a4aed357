test(
  'bgp',
  executable(
    'bgp-test',
    'blackhole_test.cpp',
    'config_test.cpp',
    'mrt_test.cpp',
    'next_hop_test.cpp',
    'policy_test.cpp',
    'routing_test.cpp',
    'session_test.cpp',
    'update_group_test.cpp',
    'wire_test.cpp',
    dependencies: [control_config, test_support],
  ),
  suite: 'unit',
)
scenarios += [['bgp', 'bgp'], ['bgp', 'events']]
