test(
  'audit',
  executable(
    'audit-test',
    'moa_forecast_test.cpp',
    'watch_test.cpp',
    dependencies: [control_audit, test_support],
  ),
  suite: 'unit',
)

scenarios += [['control', 'control/test_dry_run.py'], ['control', 'control/test_migration.py']]
