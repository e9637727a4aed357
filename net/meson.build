net_library = static_library(
  'net',
  'address.cpp',
  'checksum.cpp',
  'mapping_prefix.cpp',
  'prefix.cpp',
  'text.cpp',
  include_directories: root,
  dependencies: fmt,
)
net = declare_dependency(link_with: net_library, include_directories: root, dependencies: fmt)
