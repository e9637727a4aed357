# What the services beneath share: the config reader and the rule database.
control_base = declare_dependency(
  link_with: static_library(
    'control_base',
    'config/section.cpp',
    'rules/candidate_set.cpp',
    'rules/database.cpp',
    'rules/judge.cpp',
    'rules/origin_validator.cpp',
    'rules/rpki_set.cpp',
    dependencies: [absl, dataplane_types, io, dependency('tomlplusplus')],
  ),
  dependencies: [absl, dataplane_types, io],
)

subdir('host')
subdir('bgp')
