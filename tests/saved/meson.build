test(
  'saved',
  executable(
    'saved-test',
    'journal_test.cpp',
    'stream_test.cpp',
    dependencies: [control_saved, dataplane_core, test_support],
  ),
  suite: 'unit',
)
scenarios += [['faults', 'restart/test_crash.py'], ['faults', 'restart/test_crash_faults.py']]
