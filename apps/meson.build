command_line = declare_dependency(
  link_with: static_library('command_line', 'cli/command_line.cpp', dependencies: [cli11, net]),
)

subdir('rpki')
subdir('ctl')
