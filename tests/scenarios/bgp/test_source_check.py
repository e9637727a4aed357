"""A strict source check for a customer with two links to one PE (RFC 3704, RFC 8704)."""

import json

from kit.process import wait_for
from kit.traffic import check_tcp, check_udp
from provider import BLOCK, FAR, HOST, BirdRouter, Provider, customer


def test_a_multi_homed_customer_may_send_by_its_backup_link(network):
    provider, router = Provider(network, (1, 3)), BirdRouter(network)
    router.node.sysctl("net.ipv4.conf.all.rp_filter=0", "net.ipv4.conf.default.rp_filter=0")
    pe, strict = provider.pes[1], 'source-check = "strict"\n'
    for subnet in (1, 2):
        provider.attach(router.node, 1, subnet)
        pe.ports += strict
    provider.attach(network.node("stranger"), 1, 3)
    pe.ports += strict
    first = customer("main", "10.0.1.2")
    sessions = first + customer("backup", "10.0.2.2")
    provider.start({1: sessions})
    router.start({"10.0.1.1": {BLOCK: {"med": 1}}, "10.0.2.1": {BLOCK: {"med": 2}}})

    def wait_for_ports(*expected):
        def passes(port):
            answer = pe.control.ctl("explain", HOST, FAR, "--port", port, "--json").stdout
            return json.loads(answer)["fate"] == "forwarded"

        wait_for(lambda: tuple(filter(passes, ("c1", "c2", "c3"))) == expected, f"only {expected}")

    def check_by_backup():
        before = pe.port("c2")["rx_packets"]
        check_tcp(router.node, provider.far, FAR, source=HOST)
        assert pe.port("c2")["rx_packets"] > before + 100

    wait_for_ports("c1", "c2")
    router.node.ip(f"route add {FAR} via 10.0.2.1")
    check_udp(provider.far, router.node, HOST)
    check_by_backup()

    # A route that the filters refuse proves nothing.
    only_main = first + customer("backup", "10.0.2.2", **{"import": ["172.16.9.0/24"]})
    provider.reload(1, only_main)
    wait_for_ports("c1")
    pe.ports = pe.ports.replace(strict, f'{strict}customer = "acme"\n', 2)
    provider.reload(1, only_main)
    wait_for_ports("c1", "c2")
    check_by_backup()
