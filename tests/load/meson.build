test(
  'load',
  executable(
    'load-test',
    'frames_test.cpp',
    'procedures_test.cpp',
    dependencies: [test_support, load_core],
  ),
  suite: 'unit',
)

scenarios += [['host', 'load']]
