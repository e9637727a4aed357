# Apart from the rest, because loading a BPF program takes root.
random_pe_needs = [dataplane, dependency('libbpf'), test_pe]
random_pe = declare_dependency(
  link_with: static_library(
    'random_pe',
    'model.cpp',
    'edge_model.cpp',  # After the model, whose names the test PE's would hide.
    'random_pe.cpp',
    dependencies: [random_pe_needs, quick],
  ),
  dependencies: random_pe_needs,
)

test(
  'xdp',
  executable(
    'xdp-test',
    'differential_test.cpp',
    'steering_test.cpp',
    dependencies: [random_pe, test_support],
  ),
  suite: ['host', 'unit'],
  timeout: 600,
)
