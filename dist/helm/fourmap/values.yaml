# docs/containers.md describes these values, and examples/kubernetes/values.yaml uses them.

image:
  repository: localhost/fourmap
  tag: ""  # By default the chart's appVersion.
  pullPolicy: IfNotPresent
  pullSecrets: []

# One entry for each PE, under its name. Each has `config`, and may have any key of `peDefaults`.
pes: {}

peDefaults:
  networks: []
  # Whether the daemon reloads when the kubelet has updated its config.
  autoReload: true
  # As in a container's spec. The config reads one as { env = "NAME" }.
  env: []
  # Whether Linux has a part in a memif or vfio port, by a TAP interface or the virtual interface.
  tap: false
  # Added to those that the networks need.
  capabilities: []
  # For AF_XDP it must allow the system call bpf.
  seccompProfile: {type: RuntimeDefault}
  # Longer than control.drain-seconds.
  terminationGracePeriodSeconds: 30
  resources:
    requests: {cpu: 500m, memory: 512Mi}
  nodeSelector: {}
  tolerations: []
  # More containers in the pod, such as a routing daemon, and the volumes that they need.
  sidecars: []
  volumes: []

# The nodes' folder in which the Userspace CNI makes the memif sockets. Each PE has one below it.
memifDirectory: /run/fourmap-memif

validator:
  enabled: true
  replicas: 2
  # The text of each trust anchor locator, under its name.
  tals: {}
  # More arguments of `fourmap-rpki serve`.
  args: []
  resources:
    requests: {cpu: 100m, memory: 256Mi}
  nodeSelector: {}
  tolerations: []

# One budget for all PEs of the release, and one for its validators.
disruptionBudget:
  enabled: true
  maxUnavailable: 1

# A PodMonitor and a PrometheusRule, for the Prometheus Operator.
prometheus:
  enabled: false
  # Those by which your Prometheus selects such objects.
  labels: {}
