programs += shared_module('buffer-thief', 'buffer_thief.cpp', name_prefix: '', dependencies: dpdk)

foreach name : ['bgp_faults', 'daemon_faults', 'port_faults', 'rpki_faults', 'soak']
  scenarios += [['faults', 'faults/test_@0@.py'.format(name)]]
endforeach
scenarios += [['faults', 'limits']]
