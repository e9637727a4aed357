# The values that cross into the data plane. They need no DPDK.
dataplane_types = declare_dependency(
  link_with: static_library('dataplane_types', 'batch.cpp', dependencies: net),
  dependencies: net,
)

subdir('ports')
