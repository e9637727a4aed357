test(
  'control',
  executable(
    'control-test',
    'config_test.cpp',
    'edge_config_test.cpp',
    'environment_test.cpp',
    'model_test.cpp',
    'rtr_test.cpp',
    'rules_test.cpp',
    'scheduling_test.cpp',
    'slurm_test.cpp',
    'vectors_test.cpp',
    cpp_args: '-DFOURMAP_VECTORS="@0@"'.format(meson.project_source_root() / 'vectors'),
    dependencies: [control_config, dataplane_core, json, rtr_server, slurm, test_support, validation],
  ),
  suite: 'unit',
)

foreach name : ['accounting', 'advice', 'ctl', 'install', 'monitoring', 'own_addresses', 'real_table', 'rtr', 'traffic', 'validator_child', 'why']
  scenarios += [['control', 'control/test_@0@.py'.format(name)]]
endforeach
scenarios += [['control', 'formats'], ['host', 'manual']]
scenarios += [['control', 'control/test_other_makers.py'], ['control', 'control/test_slurm.py']]
scenarios += [['control', 'control/test_confirm.py'], ['control', 'control/test_include.py']]
scenarios += [['control', 'control/test_pod.py']]
