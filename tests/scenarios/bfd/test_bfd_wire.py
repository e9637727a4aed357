"""A neighbour that is played by hand: what is on the wire, and what must not count."""

import socket
import struct
import time

import pytest
from bgp import wire
from kit.process import wait_for
from kit.traffic import family_of, open_socket
from neighbours import Pe, bgp, next_hop, peer

ADMIN_DOWN, DOWN, INIT, UP = range(4)
INDEPENDENT = 0x08
GRACEFUL_RESTART = bytes.fromhex("4006 0078 00010180")


class Neighbour:
    """It promises a packet every 100 s, so its session lasts until it says otherwise."""

    def __init__(self, node, address, pe_address):
        self.ipv6, self.pe = ":" in address, (pe_address, 3784)
        self.socket = open_socket(node, family_of(address), socket.SOCK_DGRAM)
        node.network.enter_context(self.socket)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
        self.socket.bind((address.partition("%")[0], 3784))
        self.discriminator = 0

    def set_option(self, ipv4_name, ipv6_name, value):
        ipv6, ipv4 = (socket.IPPROTO_IPV6, ipv6_name), (socket.IPPROTO_IP, ipv4_name)
        self.socket.setsockopt(*(ipv6 if self.ipv6 else ipv4), value)

    def send(self, state, ttl=255, flags=0):
        self.set_option(socket.IP_TTL, socket.IPV6_UNICAST_HOPS, ttl)
        fields = 0x20, state << 6 | flags, 3, 24, 7, self.discriminator, 100_000_000, 10_000, 0
        self.socket.sendto(struct.pack("!4B5I", *fields), self.pe)

    def hear(self):
        """The TTL and source port of the PE's next packet."""
        self.set_option(12, socket.IPV6_RECVHOPLIMIT, 1)  # IP_RECVTTL
        packet, ((_, _, ttl),), _, sender = self.socket.recvmsg(100, 100)
        self.discriminator = int.from_bytes(packet[4:8])
        return struct.unpack("i", ttl)[0], sender[1]


def test_only_packets_from_the_link_count_and_a_flood_is_bounded(network):
    pe = Pe(network)
    node = pe.join("far", 16)
    pairs = {"10.16.0.2": "10.16.0.1", "2001:db8:16::2": "2001:db8:16::1", "fe80::2%far": "fe80::1"}
    node.ip("address add fe80::2/64 dev eth0")
    pe.setup.append("address add fe80::1/64 dev far nodad")
    neighbours = {address: Neighbour(node, address, ours) for address, ours in pairs.items()}
    peers = (peer(far, far, "true", local_address=own, passive=True) for far, own in pairs.items())
    pe.start(bgp(*peers))
    for neighbour in neighbours.values():
        ttl, port = neighbour.hear()
        assert ttl == 255 and port >= 49152
        neighbour.send(INIT, ttl=254)
    for address, neighbour in neighbours.items():
        session = pe.wait_for_session(address, discarded=1)
        assert session["state"] == "down" and "TTL below 255" in session["last_error"]
        neighbour.send(INIT)
        pe.wait_for_session(address, state="up", received=1)

    start = time.monotonic()
    for _ in range(20_000):
        neighbours["10.16.0.2"].send(UP)

    def counted():
        session = pe.sessions()["10.16.0.2"]
        return session["received"] + session["discarded"] > 10_000 and session

    session = wait_for(counted, "the flood to be counted")
    assert session["state"] == "up"
    assert session["received"] <= 500 * (time.monotonic() - start) + 51


def announce(node):
    speaker = wire.Speaker.connect(node, "10.16.0.1").establish(64501, more=GRACEFUL_RESTART)
    gateway = wire.attribute(0x40, 3, socket.inet_aton("10.16.0.2"))
    speaker.send(wire.update(wire.path(64501) + gateway, wire.prefix("172.16.0.0/16")))
    return speaker


def test_a_learnt_route_counts_only_while_its_watched_next_hop_is_up(network):
    pe = Pe(network)
    node = pe.join("far", 16)
    neighbour = Neighbour(node, "10.16.0.2", "10.16.0.1")
    pe.start(bgp(peer("far", "10.16.0.2", passive=True)) + next_hop("10.16.0.2"))
    neighbour.hear()
    announce(node)
    for state, rule in ((INIT, "installed"), (ADMIN_DOWN, "no-route"), (INIT, "installed")):
        neighbour.send(state)
        pe.wait_for_rule("172.16.0.0/16", rule)
    assert pe.peer("far")["sessions"] == 1


@pytest.mark.parametrize("independent", [False, True], ids=["shared-fate", "independent"])
def test_cease_and_graceful_restart(network, independent):
    pe = Pe(network)
    node = pe.join("far", 16)
    neighbour = Neighbour(node, "10.16.0.2", "10.16.0.1")
    pe.start(bgp(peer("far", "10.16.0.2", "true", passive=True)))
    neighbour.hear()

    def establish():
        speaker = announce(node)
        pe.wait_for_rule("172.16.0.0/16", "installed")
        neighbour.send(INIT)
        pe.wait_for_session("10.16.0.2", state="up")
        return speaker

    speaker = establish()
    neighbour.send(DOWN)
    assert speaker.notification() == "060a"
    pe.wait_for_rule("172.16.0.0/16", None)

    # RFC 5882 section 4.3: BFD fails after a restart has begun.
    establish().socket.close()
    wait_for(lambda: pe.peer("far")["families"]["ipv4"]["stale"] == 1, "the restart")
    neighbour.send(DOWN, flags=INDEPENDENT * independent)
    pe.wait_for_session("10.16.0.2", failures=2)
    pe.wait_for_rule("172.16.0.0/16", None if independent else "installed")
