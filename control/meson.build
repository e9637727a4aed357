subdir('host')
subdir('bgp')
