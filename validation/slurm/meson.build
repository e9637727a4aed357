# Main header: slurm.hpp.
slurm = declare_dependency(
  link_with: static_library('slurm', 'document.cpp', 'slurm.cpp', dependencies: [io, json]),
  dependencies: io,
)
