"""A flood harms only itself in the queues for ARP and to Linux, and in reassembly."""

import itertools
import socket

from kit.pe import binding, table
from kit.process import wait_for
from kit.topology import SITES, Edge, TwoPes, excepted_rules
from kit.traffic import check_tcp, check_udp, open_socket
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment
from scapy.layers.l2 import ARP, Dot1Q, Ether

HERE, THERE = SITES


def udp_socket(node, address="", port=0):
    made = open_socket(node, kind=socket.SOCK_DGRAM)
    made.bind((address, port))
    made.settimeout(10)
    return node.network.enter_context(made)


def test_real_hosts_get_their_first_packets_during_a_scan(network):
    lab = TwoPes(network)
    other = network.node("other")
    lab.pe1.add_port("other", "customer", other, "eth0", "10.65.0.1/24")
    lab.pe1.setup.append("address add 10.64.0.1/16 dev customer")
    hosts = {lab.n1: "10.64.0", other: "10.65.0"}
    for node, subnet in hosts.items():
        node.ip(*(f"address add {subnet}.{last}/24 dev eth0" for last in range(10, 30)))
    other.ip("route add default via 10.65.0.1")
    lab.n2.ip("address add 198.51.100.66/24 dev eth0")
    for pe, kind, sites in ((lab.pe1, "local", SITES), (lab.pe2, "rule", SITES[::-1])):
        blocks = (
            binding(each, HERE.mapping_prefix, "10.64.0.0/15") for each in (kind, "exception")
        )
        pe.start(excepted_rules(*sites) + "".join(blocks))
    check_udp(lab.n2, lab.n1, HERE.host)

    client, scanner = udp_socket(lab.n2, THERE.host), udp_socket(lab.n2, "198.51.100.66")
    unused = (f"10.64.{1 + number // 256}.{number % 256}" for number in itertools.count())

    def scan():
        """More than the queue holds."""
        for address in itertools.islice(unused, 300):
            scanner.sendto(b"anyone?", (address, 9))

    for node, subnet in hosts.items():
        server = udp_socket(node, port=7)
        for last in range(10, 30):
            scan()
            client.sendto(bytes([last]), (f"{subnet}.{last}", 7))
            scan()
            assert server.recv(1) == bytes([last])
    check_tcp(lab.n2, other, "10.65.0.10")
    assert lab.pe1.drops()["no-neighbour"] > 20_000

    def unanswered():
        return sum("lladdr" not in line for line in lab.pe1.node.ip("neighbour show").splitlines())

    # The scan goes on until Linux has been asked for far more than it may keep.
    def asked():
        scan()
        return int(lab.n1.run("cat", "/sys/class/net/eth0/statistics/rx_packets").stdout) > 1500

    wait_for(asked, "Linux's questions")
    assert 100 < unanswered() < 300


def test_a_flood_of_fragments_leaves_others_their_reassembly(network):
    # A worker that falls behind would drop fragments of the flood's circuit before reassembly.
    lab = TwoPes(network).start("encapsulation", "slow-path-packets-per-second = 0")
    check_udp(lab.n2, lab.n1, HERE.host)
    server = udp_socket(lab.n1, port=7)
    link = Ether(src=lab.p.mac("pe1"), dst=lab.pe1.node.mac("core"))
    inner = bytes(IP(src=THERE.host, dst=HERE.host) / UDP(sport=7, dport=7) / (b"whole" * 200))

    def fragment(number, offset=0, host=0x0A, header=link):
        outer = IPv6(src=f"2001:db8:2c6:3364:{host:x}::", dst="2001:db8:1c0:2:a::")
        part = IPv6ExtHdrFragment(nh=4, id=number, offset=offset // 8, m=offset == 0)
        return bytes(header / outer / part / inner[offset:][:800])

    # From another host behind the same PE, and in the name of the same host on another circuit.
    floods = (fragment(0, host=0x42), fragment(0, header=link / Dot1Q(vlan=20)))
    numbers = itertools.count(100)
    with open_socket(lab.p, socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.bind(("pe1", 0))

        def flood(frame):
            """More than reassembly holds. The identification ends the headers."""
            for number in itertools.islice(numbers, 400):
                wire.send(frame[:-804] + number.to_bytes(4, "big") + frame[-800:])

        for number, frame in enumerate(floods):
            parts = fragment(number), fragment(number, 800)
            for part in parts:
                flood(frame)
                wire.send(part)
            assert server.recv(2000) == b"whole" * 200
    assert lab.pe1.drops()["reassembly-failed"] > 1000
    check_tcp(lab.n2, lab.n1, HERE.host)


def test_linuxs_answers_to_a_flood_do_not_overflow_the_way_out(network):
    """Our own BGP and BFD take the same way."""
    pe, host = Edge(network, "pe", 1, HERE, "tap"), network.node("host")
    pe.join_customer(host)
    host.ip(f"address add {HERE.host}/24 dev eth0")
    pe.start(table("dataplane", host_packets_per_second=1_000_000) + excepted_rules(*SITES))
    check_udp(host, pe.node, pe.ipv4)
    link = Ether(src=host.mac("eth0"), dst=pe.node.mac("customer"))
    question = bytes(link / ARP(hwsrc=link.src, psrc=HERE.host, pdst=pe.ipv4))
    ping = bytes(link / IP(src=HERE.host, dst=pe.ipv4) / ICMP())
    with open_socket(host, socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.bind(("eth0", 0))
        while pe.port("customer")["to_host"] < 50_000:
            for frame in (question, ping) * 25_000:
                wire.send(frame)

    def all_answered():
        port = pe.port("customer")
        return port["from_host"] > port["to_host"] - 50

    wait_for(all_answered, "all answers to leave", timeout=10)
    check_tcp(host, pe.node, pe.ipv4)
