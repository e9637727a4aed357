programs += shared_module('buffer-thief', 'buffer_thief.cpp', name_prefix: '', dependencies: dpdk)
programs += shared_module('no-xdp-frags', 'no_xdp_frags.cpp', name_prefix: '')
programs += shared_module(
  'restless-timer',
  'restless_timer.cpp',
  name_prefix: '',
  cpp_args: '-fno-sanitize=all',  # It is also loaded into the programs that start ours.
)

foreach name : ['anycast_twins', 'bgp_faults', 'daemon_faults', 'hangs', 'port_faults', 'rpki_faults', 'soak']
  scenarios += [['faults', 'faults/test_@0@.py'.format(name)]]
endforeach
scenarios += [['faults', 'limits']]
foreach name : ['take_over', 'take_over_devices', 'take_over_faults']
  scenarios += [['faults', 'takeover/test_@0@.py'.format(name)]]
endforeach

# For scripts/test-vm. It takes only DPDK's headers, so that it loads into any release's daemon.
shared_module(
  'stubborn-device',
  '../vm/stubborn_device.cpp',
  name_prefix: '',
  dependencies: dpdk.partial_dependency(compile_args: true, includes: true),
)
