# These tests always run under ASan and UBSan, on their own build of the data plane. libstdc++'s
# assertions catch what stays inside a buffer but leaves its span.
sanitizers = ['-fsanitize=address,undefined', '-fno-sanitize-recover=all']
checked = [sanitizers, '-O1', '-D_GLIBCXX_ASSERTIONS', '-Wno-maybe-uninitialized']
checked_fast = []
foreach name, flags : fast_builds
  checked_fast += static_library(
    'checked_fast_' + name,
    fast_loop,
    cpp_args: [flags, '-O1', '-fsanitize=address', '-Wno-maybe-uninitialized'],
    dependencies: dataplane_core_needs,
  )
endforeach
checked_dataplane = declare_dependency(
  link_with: static_library(
    'checked_dataplane',
    dataplane_core_sources,
    cpp_args: checked,
    link_whole: checked_fast,
    dependencies: dataplane_core_needs,
  ),
  link_args: sanitizers,
  dependencies: dataplane_core_needs,
)

test(
  'dataplane',
  executable(
    'dataplane-test',
    'icmp_test.cpp',
    'link_test.cpp',
    'observe_test.cpp',
    'property_test.cpp',
    'rules_test.cpp',
    'siit_test.cpp',
    'support/packet.cpp',
    'support/pe.cpp',
    'swap_test.cpp',
    'translate_test.cpp',
    'tunnel_test.cpp',
    cpp_args: [
      '-fsanitize=address',  # Abseil's containers change their layout under ASan.
      '-DFOURMAP_SOURCE="@0@"'.format(meson.project_source_root()),
    ],
    dependencies: [checked_dataplane, control_base, dataplane_eal, test_support],
  ),
  suite: 'unit',
  timeout: 600,
)

# A million blocks are too many for the sanitizers.
test(
  'table',
  executable('table-test', 'table_test.cpp', dependencies: [dataplane_core, test_support]),
  suite: 'unit',
  timeout: 600,
)

scenarios += [
  ['packets', 'packets/test_captures.py'],
  ['packets', 'packets/test_conformance.py'],
  ['packets', 'packets/test_demo.py'],
  ['packets', 'packets/test_paths.py'],
  ['packets', 'packets/test_replay.py'],
]
