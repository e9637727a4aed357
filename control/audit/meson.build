control_audit = declare_dependency(
  link_with: static_library(
    'control_audit',
    'exception_survey.cpp',
    'exception_watch.cpp',
    'fallback_watch.cpp',
    'local_validity.cpp',
    'moa_forecast.cpp',
    dependencies: control_base,
  ),
  dependencies: control_base,
)
