"""Linux hosts across narrow links: through two of our PEs, and with tayga as the far one."""

import re
import socket

import pytest
from kit.pe import binding
from kit.process import wait_for
from kit.topology import SITES, Edge, Site, excepted_rules
from kit.traffic import Connection, check_tcp, check_udp

IP_MTU = 14
NEAR, FAR = (site.host for site in SITES)


def hops(node, address, *options):
    """Who answers at each distance."""
    lines = node.run("traceroute", "-n", "-q1", "-N1", "-w5", "-m9", *options, address).stdout
    return re.findall(r"^ *\d+ +(\S+)", lines, re.MULTILINE)


def path_mtu(connection):
    return [end.getsockopt(socket.IPPROTO_IP, IP_MTU) for end in connection.ends]


def answer_every_probe(*nodes):
    for node in nodes:
        node.sysctl("net.ipv4.icmp_ratelimit=0", "net.ipv6.icmp.ratelimit=0")


@pytest.mark.parametrize("clamp", [False, True], ids=["pmtud", "clamped"])
@pytest.mark.parametrize("mode", ["translation", "encapsulation"])
def test_a_core_link_of_1280_bytes(network, mode, clamp):
    """n1 -- pe1 -- p ==1280== q -- pe2 -- n2. Neither PE can see the narrow link."""
    n1, n2 = network.node("n1"), network.node("n2")
    p, q = network.node("p", router=True), network.node("q", router=True)
    network.link(p, "narrow", q, "narrow", mtu=1280)
    answer_every_probe(n1, n2, p, q)
    for number, host, router in ((1, n1, p), (2, n2, q)):
        site, other = SITES[number - 1], SITES[2 - number]
        pe = Edge(network, f"pe{number}", number, site)
        pe.join_customer(host)
        pe.join_core(router)
        host.ip(f"address add {site.host}/24 dev eth0", f"route add default via {pe.ipv4}")
        router.ip(
            f"address add 2001:db8:9::{number}/64 dev narrow",
            f"route add {site.mapping_prefix} via {pe.ipv6}",
            f"route add 2001:db8::/32 via 2001:db8:9::{3 - number}",
        )
        pe.setup.append(f"route replace 2001:db8::/32 via 2001:db8:{number}::2")
        keys = f'clamp-mss = {str(clamp).lower()}\nrfc6791-address = "{site.network}.99"\n'
        pe.start(keys + excepted_rules(site, other, mode))

    check_udp(n1, n2, FAR)
    with Connection(n1, n2, FAR) as connection:
        connection.check(5_000_000)
        learnt = 1260 if mode == "translation" else 1240
        assert path_mtu(connection) == [1500 if clamp else learnt] * 2
    check_udp(n1, n2, FAR, 4000)

    # A tunnel is one hop. Translated, p, q and pe2 answer from IPv6 addresses that embed nothing.
    between = ["192.0.2.99"] * 3 if mode == "translation" else ["198.51.100.2"]
    for options in ((), ("-I",), ("-T",)):
        assert hops(n1, FAR, *options) == ["192.0.2.1", *between, FAR], options


def test_with_tayga_as_the_far_pe(network, tmp_path):
    """n1 -- pe1 -- p -- tayga -- n2. tayga has one prefix for both ends."""
    prefix = "2001:db8:100::/40"
    near, far = Site("11.0.1", prefix), Site("11.0.2", prefix)
    n1, n2 = network.node("n1"), network.node("n2")
    p, box = network.node("p", router=True), network.node("tayga", router=True)
    answer_every_probe(n1, n2, p, box)
    pe = Edge(network, "pe1", 1, near)
    pe.join_customer(n1)
    pe.join_core(p)
    pe.setup.append("route replace 2001:db8::/32 via 2001:db8:1::2")
    network.link(p, "tayga", box, "core", mtu=1600)
    network.link(box, "customer", n2, "eth0")

    config = tmp_path / "tayga.conf"
    config.write_text(f"tun-device siit\nipv4-addr 11.0.2.254\nprefix {prefix}\n")
    box.run("tayga", "--config", config, "--mktun")
    near6, far6 = "2001:db8:10b:1::/64", "2001:db8:10b:2::/64"
    box.ip(
        "link set siit up",
        "address add 11.0.2.1/24 dev customer",
        "address add 2001:db8:2::1/64 dev core",
        f"route add {near.block} dev siit",
        "route add 11.0.2.254 dev siit",
        f"route add {far6} dev siit",
        "route add default via 2001:db8:2::2",
    )
    p.ip(
        "address add 2001:db8:2::2/64 dev tayga",
        f"route add {near6} via {pe.ipv6}",
        f"route add {far6} via 2001:db8:2::1",
    )
    n1.ip(f"address add {near.host}/24 dev eth0", f"route add default via {pe.ipv4}")
    n2.ip(f"address add {far.host}/24 dev eth0", "route add default via 11.0.2.1")
    box.start("tayga", "--config", config, "--nodetach")
    pe.ipv6 = "2001:db8:10b:1:1::"  # The source of its errors: 11.0.1.1, embedded.
    rules = binding("local", prefix, near.block) + far.table("rule", forwarding="translation")
    pe.start(
        'rfc6791-address = "11.0.1.99"\n'
        + rules
        + binding("exception", prefix, near.block, far.block)
    )

    for client, server, site in ((n1, n2, far), (n2, n1, near)):
        check_udp(client, server, site.host)
        check_tcp(client, server, site.host)
        check_udp(client, server, site.host, 5000)
        assert " 0% packet loss" in client.run("ping", "-c3", "-i0.01", "-W5", site.host).stdout

    core = ["11.0.1.99", "11.0.1.99"]
    assert hops(n1, far.host) == ["11.0.1.1", *core, "11.0.2.254", "11.0.2.1", far.host]
    # tayga drops Time Exceeded from addresses that embed nothing: its own host's, and p's.
    assert hops(n2, near.host, "-m2") == ["11.0.2.1", "11.0.2.254"]
    assert hops(n2, near.host, "-f5") == ["11.0.1.1", near.host]

    # Each router's Packet Too Big must cross the translator that is nearer to the sender.
    p.ip(f"route replace {near6} via 2001:db8:1::1 mtu lock 1360")
    box.ip(f"route replace {far.block} dev customer mtu lock 1300")
    with Connection(n1, n2, far.host) as connection:
        connection.check(1_000_000)
        wait_for(lambda: path_mtu(connection) == [1300, 1340], "both path MTUs", 5)
