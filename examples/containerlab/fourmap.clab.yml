# Two PEs, a core router with IPv6 only, two hosts, and a validator. All run from fourmap's image.
#
#   h1 ------- pe1 ------- p ------- pe2 ------- h2
#   192.0.2.10             |          198.51.100.10
#                        rpki
#
# A veth hands over partial checksums, so each end that faces a PE turns that offload off.
name: fourmap

topology:
  defaults:
    kind: linux
    image: localhost/fourmap:latest
    image-pull-policy: never
    network-mode: none
    user: root

  nodes:
    h1:
      cmd: sleep infinity
      exec:
        - ethtool -K eth1 tx off
        - ip address add 192.0.2.10/24 dev eth1
        - ip route add default via 192.0.2.1

    h2:
      cmd: sleep infinity
      exec:
        - ethtool -K eth1 tx off
        - ip address add 198.51.100.10/24 dev eth1
        - ip route add default via 198.51.100.1

    pe1:
      binds:
        - pe1.toml:/etc/fourmap/fourmapd.toml:ro
      exec:
        - ip address add 2001:db8:1::1/64 dev eth1 nodad
        - ip address add 192.0.2.1/24 dev eth2
        - ip route add 2001:db8::/32 via 2001:db8:1::2

    pe2:
      binds:
        - pe2.toml:/etc/fourmap/fourmapd.toml:ro
      exec:
        - ip address add 2001:db8:2::1/64 dev eth1 nodad
        - ip address add 198.51.100.1/24 dev eth2
        - ip route add 2001:db8::/32 via 2001:db8:2::2

    p:
      cmd: sleep infinity
      sysctls:
        net.ipv6.conf.all.forwarding: 1
      exec:
        - ethtool -K eth1 tx off
        - ethtool -K eth2 tx off
        - ip address add 2001:db8:1::2/64 dev eth1 nodad
        - ip address add 2001:db8:2::2/64 dev eth2 nodad
        - ip address add 2001:db8:53::2/64 dev eth3 nodad
        - ip route add 2001:db8:100::/40 via 2001:db8:1::1
        - ip route add 2001:db8:200::/40 via 2001:db8:2::1

    rpki:
      cmd: sh /rpki.sh
      binds:
        - rpki.sh:/rpki.sh:ro
      exec:
        - ip address add 2001:db8:53::1/64 dev eth1 nodad
        - ip route add default via 2001:db8:53::2

  links:
    - {endpoints: ["h1:eth1", "pe1:eth2"], mtu: 1500}
    - {endpoints: ["h2:eth1", "pe2:eth2"], mtu: 1500}
    - {endpoints: ["p:eth1", "pe1:eth1"], mtu: 1600}
    - {endpoints: ["p:eth2", "pe2:eth1"], mtu: 1600}
    - {endpoints: ["p:eth3", "rpki:eth1"], mtu: 1500}
