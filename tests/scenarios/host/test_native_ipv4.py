"""What a Linux that forwards IPv4 gets to route, beside the workers."""

import json
import socket
import struct

import pytest
from kit.pe import binding, table
from kit.process import FOURMAPCTL, wait_for
from kit.topology import SITES, Edge, TwoPes, excepted_rules
from kit.traffic import check_udp, open_socket, udp_passes

HERE, THERE = SITES
NATIVE = "203.0.113.10"
DOT1Q, DOT1AD = 0x8100, 0x88A8
PRIORITY_TAGS = [(), (DOT1Q,), (DOT1AD,), (DOT1Q, DOT1Q), (DOT1AD, DOT1Q), (DOT1Q,) * 8]


def checksum(header):
    return -int.from_bytes(header, "big") % 0xFFFF


def send_tagged(node, mac, tags, source, target):
    """One UDP datagram to `target`, an address and a port, behind tags of VLAN 0."""
    addresses = socket.inet_aton(source) + socket.inet_aton(target[0])
    start = struct.pack("!BBHIBB", 0x45, 0, 20 + 8 + 32, 0, 64, socket.IPPROTO_UDP)
    packet = start + struct.pack("!H", checksum(start + bytes(2) + addresses)) + addresses
    packet += struct.pack("!4H", 1024, target[1], 8 + 32, 0) + bytes(32)
    link = bytes.fromhex(f"{mac}{node.mac('eth0')}".replace(":", ""))
    link += b"".join(struct.pack("!2H", tag, 0) for tag in tags) + b"\x08\x00"
    with open_socket(node, socket.AF_PACKET, socket.SOCK_RAW) as raw:
        raw.sendto(link + packet, ("eth0", 0))


def listen(network, node, address):
    sink = network.enter_context(open_socket(node, kind=socket.SOCK_DGRAM))
    sink.bind((address, 0))
    return sink


def is_empty(sink):
    sink.setblocking(False)
    try:
        sink.recv(1)
    except BlockingIOError:
        return True
    return False


def add_native_route(pe):
    """Returns a host that has NATIVE and the far site's address, behind Linux's default route."""
    network = pe.node.network
    outside = network.node("outside")
    network.link(pe.node, "native", outside, "eth0")
    pe.node.ip("address add 203.0.113.1/24 dev native", f"route add default via {NATIVE}")
    outside.ip(f"address add {NATIVE}/24 dev eth0", f"address add {THERE.host}/32 dev lo")
    outside.ip("route add default via 203.0.113.1")
    pe.node.sysctl("net.ipv4.ip_forward=1", "net.ipv4.conf.all.rp_filter=0")
    return outside


def signed(*sites):
    return "".join(site.table("rpki.assertion") for site in sites) + HERE.table("local")


@pytest.mark.parametrize("kind", ["xdp", "tap"])
def test_no_tags_lead_past_the_workers(network, kind):
    lab = TwoPes(network, kind)
    pe = lab.pe1
    outside = add_native_route(pe)
    pe.start(table("domain", ipv4=[THERE.block]) + signed(HERE))
    check_udp(lab.n1, pe.node, pe.ipv4)
    sink = listen(network, outside, THERE.host)
    for tags in [*PRIORITY_TAGS, (DOT1Q,) * 9]:
        send_tagged(lab.n1, pe.node.mac("customer"), tags, HERE.host, sink.getsockname())

    def dropped():
        assert is_empty(sink), "a block of the domain was routed natively"
        return [pe.drops().get(reason) for reason in ("no-rule", "too-many-tags")]

    wait_for(lambda: dropped() == [len(PRIORITY_TAGS), 1], "the workers to drop each frame")


def test_tagged_frames_cross_the_core(network):
    lab = TwoPes(network).start()
    check_udp(lab.n1, lab.n2, THERE.host)
    sink = listen(network, lab.n2, THERE.host)
    for tags in PRIORITY_TAGS:
        send_tagged(lab.n1, lab.pe1.node.mac("customer"), tags, HERE.host, sink.getsockname())
        assert sink.recvfrom(100)[1] == (HERE.host, 1024), tags


def test_what_linux_forwards_gains_no_role_in_the_virtual_interface(network):
    lab = TwoPes(network)
    pe = lab.pe1
    outside = add_native_route(pe)
    lab.start()
    pe.node.sysctl("net.ipv4.conf.native.rp_filter=0")
    pe.node.ip("rule add table 464")
    check_udp(pe.node, lab.n2, THERE.host)
    sink = listen(network, lab.n2, THERE.host)
    send_tagged(outside, pe.node.mac("native"), (), HERE.host, sink.getsockname())

    def dropped():
        assert is_empty(sink), "a forged source crossed the core"
        return pe.drops().get("wrong-port")

    wait_for(dropped, "the workers to refuse it")


def test_with_transit_for_the_workers_a_revoked_block_is_not_routed_natively(network):
    lab = TwoPes(network)
    pe = lab.pe1
    outside = add_native_route(pe)

    def reload(rules):
        pe.write_config(rules)
        pe.control.ctl("reload")

    pe.start(signed(HERE))
    check_udp(lab.n1, outside, THERE.host)
    pe.ports = pe.ports.replace("interface =", 'transit = "workers"\ninterface =')
    lab.pe2.start(excepted_rules(THERE, HERE))
    reload(signed(HERE, THERE))
    check_udp(lab.n1, lab.n2, THERE.host)

    reload(signed(HERE))
    wait_for(lambda: not udp_passes(lab.n1, lab.n2, THERE.host), "the revocation")
    assert not udp_passes(lab.n1, outside, THERE.host)
    wait_for(lambda: pe.drops().get("no-rule", 0) >= 2, "the drops to be counted")
    check_udp(lab.n1, pe.node, pe.ipv4)


@pytest.mark.parametrize("derive_rules", [False, True])
def test_local_hosts_talk_inside_another_pes_more_specific_moa(network, derive_rules):
    """Its rule is not installed: none is derived, or no route leads to its mapping prefix."""
    lab = TwoPes(network)
    pe = lab.pe1
    neighbour = network.node("neighbour")
    pe.add_port("second", "customer", neighbour, "eth0", "192.0.2.129/25")
    neighbour.ip("address add 192.0.2.200/25 dev eth0", "route add default via 192.0.2.129")
    lab.n1.ip(f"route add 192.0.2.128/25 via {pe.ipv4}")
    others = binding("rpki.assertion", "3fff:1::/32", "192.0.2.128/25")
    pe.start(table("rpki", derive_rules=derive_rules) + others + signed(HERE))
    check_udp(lab.n1, neighbour, "192.0.2.200")


def test_the_doctor_warns_while_linux_may_route_a_revoked_block(network):
    pe = Edge(network, "pe", 1, HERE)
    pe.join_customer(network.node("host"))

    def fixes(more=""):
        pe.ports += more
        done = pe.node.run(
            FOURMAPCTL, "doctor", "--config", pe.write_config(""), "--json", check=False
        )
        findings = json.loads(done.stdout)["findings"]
        return [one["fix"] for one in findings if "transit" in one.get("fix", "")]

    pe.node.sysctl("net.ipv4.ip_forward=0")
    assert not fixes()
    pe.node.sysctl("net.ipv4.conf.customer.forwarding=1")
    assert len(fixes()) == 1
    assert not fixes('transit = "workers"\n')
