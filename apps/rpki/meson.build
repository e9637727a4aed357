rpki_commands = declare_dependency(
  link_with: static_library(
    'rpki_commands',
    'ca.cpp',
    'command_line.cpp',
    'explain.cpp',
    'inspect.cpp',
    'moa.cpp',
    'products.cpp',
    'roa.cpp',
    'single_run.cpp',
    'validate.cpp',
    'validator_options.cpp',
    dependencies: [validation, cli11, json],
  ),
  dependencies: validation,
)
