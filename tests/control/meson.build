test(
  'control',
  executable(
    'control-test',
    'config_test.cpp',
    'model_test.cpp',
    'rtr_test.cpp',
    'rules_test.cpp',
    dependencies: [control_config, rtr_server, test_support],
  ),
  suite: 'unit',
)
