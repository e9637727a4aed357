# What the daemons share: the log, the event loop and sockets.
io = declare_dependency(
  link_with: static_library(
    'io',
    'child.cpp',
    'command.cpp',
    'cores.cpp',
    'file.cpp',
    'helper_thread.cpp',
    'line_server.cpp',
    'log.cpp',
    'loop.cpp',
    'privileges.cpp',
    'reader_process.cpp',
    'scheduler.cpp',
    'socket.cpp',
    'stream.cpp',
    'time.cpp',
    dependencies: [net, spdlog, threads],
  ),
  dependencies: [net, threads],
)

io_monitor_needs = [io, dependency('libsystemd'), dependency('prometheus-cpp-core')]
io_monitor = declare_dependency(
  link_with: static_library(
    'io_monitor',
    'metrics.cpp',
    'monitor.cpp',
    'service_manager.cpp',
    dependencies: io_monitor_needs,
  ),
  dependencies: io,
)
