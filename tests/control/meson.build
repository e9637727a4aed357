test(
  'control',
  executable(
    'control-test',
    'config_test.cpp',
    'model_test.cpp',
    'rtr_test.cpp',
    'rules_test.cpp',
    'scheduling_test.cpp',
    dependencies: [control_config, dataplane_core, rtr_server, test_support],
  ),
  suite: 'unit',
)

foreach name : ['ctl', 'install', 'monitoring', 'own_addresses', 'real_table', 'rtr', 'traffic', 'validator_child', 'why']
  scenarios += [['control', 'control/test_@0@.py'.format(name)]]
endforeach
scenarios += [['control', 'formats']]
