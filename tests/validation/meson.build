lab_ca = declare_dependency(
  link_with: static_library('lab_ca', 'lab_ca.cpp', dependencies: [validation, openssl]),
  dependencies: validation,
)

test(
  'validation',
  executable(
    'validation-test',
    'delegation_test.cpp',
    'formats_test.cpp',
    'public_data_test.cpp',
    'reader_test.cpp',
    'renewal_test.cpp',
    'walk_test.cpp',
    dependencies: [absl, test_support, lab_ca, delegation],
  ),
  suite: 'unit',
  timeout: 300,
)

scenarios += [['rpki', 'rpki/test_vectors.py']]

programs += shared_module('ready_keys', 'ready_keys.cpp', dependencies: openssl)

foreach name : ['signing', 'interruptions', 'fetching', 'partial_fetches', 'validation_time', 'peers', 'siblings', 'users']
  scenarios += [['rpki', 'rpki/test_@0@.py'.format(name)]]
endforeach
foreach name : ['delegation', 'delegation_faults', 'delegated_traffic']
  scenarios += [['rpki', 'rpki/test_@0@.py'.format(name)]]
endforeach
