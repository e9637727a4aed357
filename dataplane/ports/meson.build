dataplane_eal = declare_dependency(
  link_with: static_library('dataplane_eal', '../eal.cpp', dependencies: [net, dpdk]),
  dependencies: [net, dpdk],
)
