"""UPDATEs written out from the draft's figures, to and from a live PE."""

import ipaddress
import socket

import pytest
import wire
from kit.pe import binding, table
from kit.process import wait_for
from kit.traffic import open_socket
from rig import OTHER, OWN, authorised, peer
from wire import UPDATE, Speaker

BLOCK = "198.51.100.0/24"
PEERS = peer("pe2", "2001:db8:1::2", 64503) + peer("n1", "192.0.2.10", 64510, role="customer")
LOCAL = binding("local", OWN, "192.0.2.0/24", forwarding="encapsulation")
LOCAL += authorised("192.0.2.0/24", OWN)


def figure(text):
    """The octets in a listing. What follows a bar is comment."""
    return bytes.fromhex("".join(line.partition("|")[0] for line in text.splitlines()))


RULE_FROM_PE2 = """
    ffffffffffffffffffffffffffffffff 0071 02  | marker, length, UPDATE
    0000 005a                                 | nothing withdrawn; 90 octets of attributes
    80 0e 20  0002 f1                         | MP_REACH_NLRI: AFI 2, the 4map6 SAFI
      10 20010db8000100000000000000000002 00  |   the speaker's own address
      {length} 28 20010db802 18 c63364        |   figure 3: 2001:db8:200::/40, 198.51.100.0/24
    40 01 01  00                              | ORIGIN: IGP
    40 02 06  02 01 0000fbf7                  | AS_PATH: 64503
    c0 17 06  fde8 0002 00 {forwarding}       | figure 4: origin type 0, and the forwarding type
    c0 80 1e  0000fc08                        | ATTR_SET: origin AS 64520
      40 01 01  01                            |   ORIGIN: EGP
      40 02 06  02 01 0000fc08                |   AS_PATH: 64520
      40 05 04  00000384                      |   LOCAL_PREF: 900
      c0 63 03  aabbcc                        |   an attribute that nobody knows
"""

ROUTE_TO_N1 = """
    ffffffffffffffffffffffffffffffff 003d 02
    0000 0022
    40 01 01  01                                | ORIGIN: EGP
    40 02 0e  02 03 0000fbf4 0000fbf7 0000fc08  | AS_PATH: 64500 64503 64520
    40 03 04  c0000201                          | NEXT_HOP: the PE
    e0 63 03  aabbcc                            | passed on as partial
    18 c63364                                   | 198.51.100.0/24
"""

CONFIGURED_RULE = """
    ffffffffffffffffffffffffffffffff 0050 02
    0000 0039
    80 0e 20  0002 f1
      10 20010db8000100000000000000000001 00
      50 28 20010db801 18 c00002              | 80 bits: 2001:db8:100::/40, 192.0.2.0/24
    40 01 01  00
    40 02 06  02 01 0000fbf4                  | AS_PATH: 64500
    c0 17 06  fde8 0002 00 01                 | origin type 0, encapsulation
"""

LEARNT_RULE = """
    ffffffffffffffffffffffffffffffff 0069 02
    0000 0052
    80 0e 21  0002 f1
      10 20010db8000100000000000000000001 00
      58 28 20010db801 19 cb007180            | 88 bits: 2001:db8:100::/40, 203.0.113.128/25
    40 01 01  00
    40 02 06  02 01 0000fbf4
    c0 17 06  fde8 0002 00 00                 | origin type 0, both forwarding types
    c0 80 15  0000fbff                        | ATTR_SET: origin AS 64511
      40 01 01  00
      40 02 0a  02 02 0000fbfe 0000fbff       |   AS_PATH: 64510 64511
"""

LEARNT_RULE_WITHDRAWN = """
    ffffffffffffffffffffffffffffffff 0029 02
    0000 0012
    80 0f 0f  0002 f1                         | MP_UNREACH_NLRI
      58 28 20010db801 19 cb007180
"""


def join_pe2(rig):
    return Speaker.connect(rig.far, "2001:db8:1::1", "2001:db8:1::2").establish(64503)


def join_n1(rig):
    return Speaker.connect(rig.near, "192.0.2.1").establish(64510)


def first_mapped_packet(rig):
    """Sends UDP to the block until IPv6 from our mapping prefix appears in the core."""
    core = open_socket(rig.far, socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x86DD))
    with core, open_socket(rig.near, kind=socket.SOCK_DGRAM) as sender:
        core.settimeout(0.1)

        def seen():
            sender.sendto(b"payload", ("198.51.100.7", 9))
            try:
                packet = core.recv(2000)
            except TimeoutError:
                return None
            return ipaddress.ip_address(packet[8:24]) in ipaddress.ip_network(OWN) and packet

        return wait_for(seen, "a mapped packet")


@pytest.mark.parametrize(
    ("length", "forwarding", "next_header"),
    [("50", "01", socket.IPPROTO_IPIP), ("0a", "02", socket.IPPROTO_UDP)],
    ids=["bits-encapsulation", "octets-translation"],
)
def test_a_rule_is_installed_and_restored(rig, length, forwarding, next_header):
    rig.pe.start(PEERS + LOCAL + authorised(BLOCK, OTHER))
    pe2, n1 = join_pe2(rig), join_n1(rig)
    while n1.expect(UPDATE) != wire.update():
        pass
    pe2.send(figure(RULE_FROM_PE2.format(length=length, forwarding=forwarding)))
    assert n1.expect(UPDATE).hex() == figure(ROUTE_TO_N1).hex()

    packet = first_mapped_packet(rig)
    assert str(ipaddress.ip_address(packet[24:40])) == "2001:db8:2c6:3364:7::"
    assert packet[6] == next_header and packet.endswith(b"payload")
    wait_for(lambda: f"{BLOCK} dev fourmap" in rig.pe.node.ip("route show table all"), "its route")

    pe2.send(wire.withdraw(wire.rule(BLOCK, OTHER)))
    assert n1.expect(UPDATE) == wire.update(withdrawn=wire.prefix(BLOCK))
    rig.pe.wait_for_rule(BLOCK, OTHER, None)


def test_our_updates_match_the_figures(rig):
    rig.pe.start(PEERS + LOCAL + authorised("203.0.113.0/24", OWN))
    pe2 = join_pe2(rig)
    assert pe2.expect(UPDATE).hex() == figure(CONFIGURED_RULE).hex()
    assert pe2.expect(UPDATE) == wire.END_OF_RULES

    n1, route = join_n1(rig), wire.prefix("203.0.113.128/25")
    next_hop = wire.attribute(0x40, 3, socket.inet_aton("192.0.2.10"))
    n1.send(wire.update(wire.path(64510, 64511) + next_hop, route))
    assert pe2.expect(UPDATE).hex() == figure(LEARNT_RULE).hex()
    wait_for(lambda: "via 192.0.2.10" in rig.pe.node.ip("route show 203.0.113.128/25"), "its route")
    n1.send(wire.update(withdrawn=route))
    assert pe2.expect(UPDATE).hex() == figure(LEARNT_RULE_WITHDRAWN).hex()
    wait_for(lambda: not rig.pe.node.ip("route show 203.0.113.128/25"), "its route to go")


def test_a_kernel_table_is_announced_but_never_our_own_routes(rig):
    tables = table("[bgp.kernel]", table=100) + table("[bgp.kernel]", table=464)
    rig.pe.start(PEERS + tables + authorised("0.0.0.0/0", OWN) + authorised(BLOCK, OTHER))
    pe2 = join_pe2(rig)
    assert pe2.expect(UPDATE) == wire.END_OF_RULES
    pe2.send(wire.announce(wire.rule(BLOCK, OTHER), wire.path(64503) + wire.tunnel()))
    wait_for(lambda: BLOCK in rig.pe.node.ip("route show table all"), "our own route")

    ours = wire.rule("203.0.113.0/24", OWN)
    rig.pe.node.ip("route add 203.0.113.0/24 via 192.0.2.10 table 100")
    assert pe2.expect(UPDATE).endswith(b"\0" + ours + wire.path(64500) + wire.tunnel())
    assert (BLOCK, OWN) not in rig.pe.rules()
    rig.pe.node.ip("route delete 203.0.113.0/24 table 100")
    assert pe2.expect(UPDATE) == wire.withdraw(ours)


def test_a_rule_follows_the_route_to_its_mapping_prefix(rig):
    elsewhere = "2001:db8:700::/40"
    rig.pe.setup.append("route add default via 2001:db8:1::2")
    config = PEERS + authorised(BLOCK, elsewhere)
    rig.pe.start(config)
    join_pe2(rig).send(wire.announce(wire.rule(BLOCK, elsewhere), wire.path(64503) + wire.tunnel()))
    rig.pe.wait_for_rule(BLOCK, elsewhere, "unreachable")
    rig.pe.node.ip("route add 2001:db8::/32 via 2001:db8:1::2")
    rig.pe.wait_for_rule(BLOCK, elsewhere, "installed")
    rig.pe.node.ip("route delete 2001:db8::/32")
    rig.pe.wait_for_rule(BLOCK, elsewhere, "unreachable")
    rig.pe.reload(f"reach-by-default-route = true\n{config}")
    rig.pe.wait_for_rule(BLOCK, elsewhere, "installed")


def test_a_malformed_rule_is_withdrawn_and_logged(rig):
    rig.pe.start(PEERS + authorised(BLOCK, OTHER))
    pe2, rule = join_pe2(rig), wire.rule(BLOCK, OTHER)
    faults = {
        "no 4map6 tunnel TLV": b"",
        "unknown forwarding type 3": wire.tunnel(forwarding=3),
        "malformed ATTR_SET": wire.tunnel() + wire.attribute(0xC0, 128, b"\0"),
    }
    for reason, attributes in faults.items():
        pe2.send(wire.announce(rule, wire.path(64503) + wire.tunnel()))
        rig.pe.wait_for_rule(BLOCK, OTHER, "installed")
        pe2.send(wire.announce(rule, wire.path(64503) + attributes))
        rig.pe.wait_for_rule(BLOCK, OTHER, None)
        rig.pe.daemon.wait_for_log(f"treat-as-withdraw: {reason}")
    status = rig.pe.peer("pe2")
    assert (status["state"], status["sessions"], status["malformed_updates"]) == (
        "established",
        1,
        3,
    )

    pe2.send(wire.announce(rule[:-1], wire.path(64503) + wire.tunnel()))
    assert pe2.notification() == "030a"
