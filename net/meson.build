net_library = static_library(
  'net',
  'address.cpp',
  'checksum.cpp',
  'mapping_prefix.cpp',
  'overrides.cpp',
  'prefix.cpp',
  'protocol.cpp',
  'text.cpp',
  include_directories: root,
  dependencies: fmt,
)
net = declare_dependency(
  link_with: net_library,
  include_directories: root,
  dependencies: fmt,
  # The prefix trie counts bits in every lookup. Each CPU that DPDK runs on has the instruction.
  compile_args: cpp.get_supported_arguments('-mpopcnt'),
)
