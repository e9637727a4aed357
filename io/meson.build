# What the daemons share: the log, the event loop and sockets.
io = declare_dependency(
  link_with: static_library(
    'io',
    'file.cpp',
    'log.cpp',
    'loop.cpp',
    'socket.cpp',
    'stream.cpp',
    'time.cpp',
    dependencies: [net, spdlog, threads],
  ),
  dependencies: [net, threads],
)
