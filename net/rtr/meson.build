rtr_pdu = declare_dependency(
  link_with: static_library('rtr_pdu', 'pdu.cpp', dependencies: net),
  dependencies: net,
)
