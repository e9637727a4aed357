test('net', executable('net-test', 'net_test.cpp', dependencies: test_support), suite: 'unit')
