control_saved = declare_dependency(
  link_with: static_library(
    'control_saved',
    'adopter.cpp',
    'encoder.cpp',
    'journal.cpp',
    'journal_file.cpp',
    'path_adopter.cpp',
    'path_encoder.cpp',
    'records.cpp',
    dependencies: [control_bgp, control_rtr, dependency('zlib')],
  ),
  dependencies: [control_bgp, control_rtr],
)
