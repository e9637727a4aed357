fuzz_driver = declare_dependency(
  link_whole: static_library('fuzz_driver', 'driver.cpp', dependencies: io),
  link_args: '-fsanitize=fuzzer',
  dependencies: [io, dependency('zlib')],
)

# The name, the number of inputs in the short run, what it needs, and further sources.
fuzzers = [
  ['bfd', 20000, control_bfd_protocol, []],
  ['bgp', 6000, control_config, []],
  ['captures', 6000, [dataplane_core, test_packet], '../../apps/ctl/pcapng.cpp'],
  ['chain', 200, [lab_ca, openssl], ['mutated_repository.cpp', 'reference_validator.cpp']],
  ['config', 10000, control_config, []],
  ['delegation', 2000, [delegation, lab_ca, openssl], []],
  ['netlink', 20000, [control_host, mnl], []],
  ['objects', 10000, [lab_ca, openssl], 'der_mutator.cpp'],
  ['packets', 10000, test_pe, []],
  ['rrdp', 15000, validation, []],
  ['rtr', 3000, [control_config, rtr_server], []],
  ['saved', 1000, [control_saved, dataplane_core], []],
  ['socket', 10000, [control_daemon, json], []],
  ['text', 15000, [dataplane_machine, lab_ca, openssl, slurm], []],
  ['xdp', 10000, random_pe, []],
]
foreach fuzzer : fuzzers
  name = fuzzer[0]
  test(
    'fuzz/' + name,
    executable(name, 'targets' / name + '.cpp', fuzzer[3], dependencies: [fuzzer[2], fuzz_driver]),
    # Comparisons are left out as guidance, since those of pointers differ from run to run.
    # libFuzzer's own exit code for a failure is 77, which Meson takes for a skip.
    args: ['-seed=1', '-use_cmp=0', '-error_exitcode=1', '-runs=@0@'.format(fuzzer[1])],
    suite: 'fuzz',
  )
endforeach
