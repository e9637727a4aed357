test_packet = declare_dependency(
  link_with: static_library('test_packet', 'support/packet.cpp', dependencies: net),
)
test_pe_needs = [control_base, dataplane_core, dataplane_eal, gmock, test_packet]
test_pe = declare_dependency(
  link_with: static_library('test_pe', 'support/pe.cpp', dependencies: [test_pe_needs, quick]),
  dependencies: test_pe_needs,
)

test(
  'dataplane',
  executable(
    'dataplane-test',
    'classifier_test.cpp',
    'edge_test.cpp',
    'fallback_test.cpp',
    'fast_path_test.cpp',
    'flood_test.cpp',
    'icmp_test.cpp',
    'link_test.cpp',
    'observe_test.cpp',
    'property_test.cpp',
    'rules_test.cpp',
    'siit_test.cpp',
    'translate_test.cpp',
    'tunnel_test.cpp',
    cpp_args: '-DFOURMAP_SOURCE="@0@"'.format(meson.project_source_root()),
    dependencies: [test_pe, test_support],
  ),
  suite: 'unit',
  timeout: 600,
)

# A program of its own, so that little has to be built for ThreadSanitizer.
test(
  'swap',
  executable('swap-test', 'swap_test.cpp', dependencies: [test_pe, test_support]),
  suite: ['unit', 'threads'],
  timeout: 600,
)

test(
  'table',
  executable('table-test', 'table_test.cpp', dependencies: [dataplane_core, test_support]),
  suite: 'unit',
  timeout: 600,
)

scenarios += [
  ['packets', 'packets/test_benchmarks.py'],
  ['packets', 'packets/test_captures.py'],
  ['packets', 'packets/test_conformance.py'],
  ['packets', 'packets/test_demo.py'],
  ['packets', 'packets/test_includes.py'],
  ['packets', 'packets/test_paths.py'],
  ['packets', 'packets/test_replay.py'],
]
