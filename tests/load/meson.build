test(
  'load',
  executable(
    'load-test',
    'frames_test.cpp',
    'mix_test.cpp',
    'procedures_test.cpp',
    'resolver_test.cpp',
    dependencies: [test_support, load_core],
  ),
  suite: 'unit',
)

# test_vpp.py is left out, as Debian has no VPP.
foreach name : ['bench', 'guide', 'workload']
  scenarios += [['host', 'load/test_' + name + '.py']]
endforeach
