project(
  'fourmap',
  'cpp',
  version: '0.2.0',
  license: 'Apache-2.0',
  meson_version: '>=1.0',
  default_options: [
    'cpp_std=none',  # Meson 1.0 has no name for C++23; the flag is added below.
    'warning_level=2',
    'optimization=2',
    'debug=false',
    'default_library=static',
    # Each library is compiled as one file, in less than half the time. -Dunity=off turns that off.
    'unity=on',
    'unity_size=1000',
  ],
)

cpp = meson.get_compiler('cpp')
add_project_arguments(
  '-std=c++23',
  '-Wshadow',
  '-Wno-missing-field-initializers',  # Designated initialisers leave defaults out on purpose.
  '-Wno-restrict',  # False alarms inside std::string with g++ 12 (GCC bug 105329).
  '-Wno-subobject-linkage',  # It takes the sources of a unity build for headers.
  '-fstack-protector-strong',
  '-DFOURMAP_VERSION="@0@"'.format(meson.project_version()),
  language: 'cpp',
)
if cpp.get_id() == 'gcc' and cpp.version().version_compare('>=14')
  # False alarms for an empty std::optional. Builds with g++ 12 keep the warning.
  add_project_arguments('-Wno-maybe-uninitialized', language: 'cpp')
endif
if meson.version().version_compare('>=1.4')
  # Newer Meson turns on libstdc++'s assertions, which would check each index in the fast path.
  # tests/builds/asan.ini turns them on again.
  add_project_arguments('-U_GLIBCXX_ASSERTIONS', language: 'cpp')
endif
if get_option('fuzz')
  left_out = meson.project_source_root() / 'tests/fuzz'
  add_project_arguments(
    '-fsanitize=fuzzer-no-link',
    '-fsanitize-coverage-ignorelist=' + left_out / 'unguided.txt',
    '-fsanitize-ignorelist=' + left_out / 'unchecked.txt',
    '-fno-sanitize-coverage=stack-depth',  # It depends on where the stack happens to start.
    language: 'cpp',
  )
endif

root = include_directories('.')
threads = dependency('threads')
fmt = dependency('fmt')
spdlog = dependency('spdlog')
json = dependency('nlohmann_json')
cli11 = dependency('CLI11')
absl = [
  dependency('absl_btree'),
  dependency('absl_flat_hash_map'),
  dependency('absl_inlined_vector'),
  declare_dependency(compile_args: '-include' + meson.project_source_root() / 'net/abseil.hpp'),
]
dpdk = dependency('libdpdk', include_type: 'system')

subdir('net')
subdir('net/rtr')
subdir('io')
subdir('validation')
subdir('dataplane')
subdir('control')
subdir('load')

# Declared here so that the programs land at the top of the build directory.
programs = []

subdir('apps')
programs += executable(
  'fourmap-rpki',
  'apps/rpki/main.cpp',
  dependencies: rpki_commands,
  install: true,
)

programs += executable(
  'fourmapd',
  'apps/fourmapd.cpp',
  dependencies: [command_line, control_daemon],
  install: true,
)

programs += executable(
  'fourmapctl',
  'apps/fourmapctl.cpp',
  dependencies: ctl_commands,
  install: true,
)

programs += executable(
  'fourmap-bench',
  'apps/fourmap_bench.cpp',
  dependencies: [command_line, load],
  install: true,
)

subdir('dist')

if get_option('tests')
  subdir('tests')
  subdir('bench')
endif
