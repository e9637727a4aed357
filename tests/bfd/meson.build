test(
  'bfd',
  executable(
    'bfd-test',
    'config_test.cpp',
    'packet_test.cpp',
    'session_test.cpp',
    dependencies: [control_bfd_protocol, control_config, test_support],
  ),
  suite: 'unit',
)
scenarios += [['bgp', 'bfd']]
