gmock = dependency('gmock')
# Tests are many and short, so compiling them is what costs the time.
quick = declare_dependency(
  compile_args: ['-O0', get_option('fuzz') ? '-fno-sanitize=fuzzer-no-link' : []],
)
test_support = declare_dependency(
  link_whole: static_library(
    'test_support',
    'support/main.cpp',
    include_directories: root,
    dependencies: [gmock, net],
  ),
  dependencies: [gmock, net, quick, threads],
)

# Each area adds its GoogleTest programs, and rows of [suite, file or folder under scenarios/].
scenarios = []
foreach area : ['net', 'validation', 'dataplane', 'control', 'audit', 'host', 'xdp', 'bgp', 'bfd', 'saved', 'faults', 'load']
  subdir(area)
endforeach
if get_option('fuzz')
  subdir('fuzz')
endif

# These take the most CPU time. `scripts/test` runs them only when it is asked for the suite.
long = [
  'changes/test_more_changes.py',
  'control/test_real_table.py',
  'packets/test_benchmarks.py',
  'events',
  'load/test_guide.py',
  'packets/test_demo.py',
  'rpki/test_interruptions.py',
  'rpki/test_fetching.py',
  'rpki/test_delegation_faults.py',
  'rpki/test_delegated_traffic.py',
  'rpki/test_siblings.py',
  'faults/test_rpki_faults.py',
  'faults/test_anycast_twins.py',
  'restart/test_crash_faults.py',
  'takeover/test_take_over_devices.py',
  'takeover/test_take_over_faults.py',
]

# Debian's own interpreter, which sees the python3-* packages.
python = find_program('/usr/bin/python3', 'python3')
foreach scenario : scenarios
  test(
    scenario[1],
    python,
    args: ['-B', '-m', 'pytest', '-q', meson.current_source_dir() / 'scenarios' / scenario[1]],
    env: {'FOURMAP_BUILD': meson.project_build_root()},
    depends: programs,
    suite: scenario[1] in long ? 'long' : scenario[0],
    timeout: 1200,
    priority: scenario[0] == 'bgp' ? 1 : 0,  # The longest go first.
  )
endforeach
