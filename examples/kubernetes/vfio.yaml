# One PE for full speed: two virtual functions on vfio-pci, two cores of its own, and hugepages. It
# uses the validators of the release "lab".
validator:
  enabled: false

pes:
  pe1:
    networks:
      - {name: core, type: vfio, resourceName: intel.com/core}
      - {name: customer, type: vfio, resourceName: intel.com/customer}
    tap: true
    # Whole cores, and no lower requests. With its static CPU policy, the kubelet then sets them aside.
    resources:
      limits: {cpu: 2, memory: 512Mi, hugepages-2Mi: 128Mi}
    config: |
      [pe]
      ipv4 = "192.0.2.1"
      ipv6 = "2001:db8:1::1"

      [rpki]
      caches = ["lab-validator:8324"]

      [[local]]
      ipv4 = ["192.0.2.0/24"]
      mapping-prefix = "2001:db8:100::/40"

      [dataplane]
      workers = 1
      cores = "auto"
      poll = "always"

      [[port]]
      name = "core"
      role = "core"
      device = { env = "PCIDEVICE_INTEL_COM_CORE" }

      [[port]]
      name = "customer"
      role = "customer"
      device = { env = "PCIDEVICE_INTEL_COM_CUSTOMER" }
    # The daemon makes the ports' TAP interfaces, so CNI cannot give them their addresses.
    sidecars:
      - name: addresses
        image: localhost/fourmap
        imagePullPolicy: IfNotPresent
        resources:
          limits: {cpu: 10m, memory: 32Mi}
        securityContext:
          runAsUser: 0
          capabilities: {drop: [ALL], add: [NET_ADMIN]}
        args:
          - sh
          - -ec
          - |
            for port in core customer; do
              until ip link set dev $port up; do sleep 1; done
            done
            ip address replace 2001:db8:1::1/64 dev core nodad
            ip address replace 192.0.2.1/24 dev customer
            ip route replace 2001:db8::/32 via 2001:db8:1::2
            exec sleep infinity
