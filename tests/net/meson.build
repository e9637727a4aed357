test(
  'net',
  executable('net-test', 'containers_test.cpp', 'net_test.cpp', dependencies: [absl, test_support]),
  suite: 'unit',
)
