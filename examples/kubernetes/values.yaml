# Two PEs for the chart in dist/helm/fourmap. The first takes two interfaces of its node. The second
# has a virtual function towards the core, and memif to a bridge domain of its node's VPP.
pes:
  pe1:
    networks:
      - name: core
        type: af-xdp
        device: ens1f0
        addresses: ["2001:db8:1::1/64"]
        routes: [{dst: "2001:db8::/32", gw: "2001:db8:1::2"}]
      - name: customer
        type: af-xdp
        device: ens1f1
        addresses: [192.0.2.1/24]
    env:
      - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
    resources:
      requests: {cpu: 500m}
      limits: {memory: 512Mi}
    config: |
      [pe]
      name = { env = "POD_NAME" }
      ipv4 = "192.0.2.1"
      ipv6 = "2001:db8:1::1"

      [rpki]
      caches = ["{{ .Release.Name }}-validator:8324"]

      [[local]]
      ipv4 = ["192.0.2.0/24"]
      mapping-prefix = "2001:db8:100::/40"

      [[port]]
      role = "core"
      interface = "core"
      transit = "workers"

      [[port]]
      role = "customer"
      interface = "customer"
      transit = "workers"

  pe2:
    networks:
      - name: core
        type: sriov
        resourceName: intel.com/sriov_netdevice
        vlan: 100
        addresses: ["2001:db8:2::1/64"]
        routes: [{dst: "2001:db8::/32", gw: "2001:db8:2::2"}]
      - name: customer
        type: memif
        bridge: 2
    config: |
      [pe]
      ipv4 = "198.51.100.1"
      ipv6 = "2001:db8:2::1"

      [rpki]
      caches = ["{{ .Release.Name }}-validator:8324"]

      [[local]]
      ipv4 = ["198.51.100.0/24"]
      mapping-prefix = "2001:db8:200::/40"

      [[port]]
      role = "core"
      interface = "core"
      transit = "workers"

      [[port]]
      name = "customer"
      role = "customer"
      device = "net_memif0,role=client,socket=/run/memif/customer.sock,socket-abstract=no"
      mac = "02:00:00:00:00:01"
      neighbour = "02:00:00:00:00:02"
      routes = ["198.51.100.0/24"]

prometheus:
  enabled: true
