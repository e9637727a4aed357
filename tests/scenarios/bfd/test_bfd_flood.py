"""BGP and BFD with BIRD, while other circuits flood the PE with what Linux must see."""

import contextlib
import socket
import threading

from kit.pe import table
from kit.process import wait_for
from kit.traffic import open_socket
from neighbours import Bird, Pe, bgp, peer
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import ICMPv6ND_NS, IPv6
from scapy.layers.l2 import ARP, Dot1Q, Ether

NEIGHBOUR = "10.16.0.2"
BIRD_CONFIG = """
protocol bfd { interface "*" { interval 50 ms; multiplier 20; }; }
protocol static { ipv4; route 172.16.0.0/16 unreachable; }
protocol static later { disabled; ipv4; route 172.17.0.0/16 unreachable; }
protocol bgp edge {
  local as 64501; neighbor 10.16.0.1 as 64500; bfd; passive;
  ipv4 { import all; export all; };
}
"""


def flood_frames(link, number):
    """To the PE's addresses on link `number`, but for BFD in the name of the real neighbour."""
    ours, theirs = f"10.{number}.0.1", f"10.{number}.0.2"
    ipv6 = IPv6(src=f"2001:db8:{number}::2", dst=f"2001:db8:{number}::1")
    bfd_down = bytes.fromhex("20400318 00000001 00000000 000f4240 000f4240 00000000")
    packets = (
        ARP(hwsrc=link.src, psrc=theirs, pdst=ours),
        ipv6 / ICMPv6ND_NS(tgt=ipv6.dst),
        IP(src=theirs, dst=ours) / ICMP(),
        IP(src=theirs, dst=ours) / TCP(dport=179),
        IP(src=NEIGHBOUR, dst="10.16.0.1", ttl=255) / UDP(sport=49152, dport=3784) / bfd_down,
    )
    return [bytes(link / packet) for packet in packets]


@contextlib.contextmanager
def flooding(node, frames):
    """Yields a list that grows by one for each round of ten frames."""
    rounds, stop = [], threading.Event()

    def send(wire):
        while not stop.wait(0.0005):
            for frame in frames * 2:
                with contextlib.suppress(OSError):  # The link's queue may be full.
                    wire.send(frame)
            rounds.append(None)

    with open_socket(node, socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.bind(("eth0", 0))
        thread = threading.Thread(target=send, args=(wire,))
        thread.start()
        try:
            yield rounds
        finally:
            stop.set()
            thread.join()


def test_sessions_survive_floods_on_another_vlan_and_another_port(network):
    pe = Pe(network, "tap")
    near, other = pe.join("bird", 16), pe.join("other", 17)
    bird = Bird(near, BIRD_CONFIG)
    # A low limit lets a small flood exceed it many times.
    limit = table("dataplane", host_packets_per_second=100)
    pe.start(limit + bgp(peer("bird", NEIGHBOUR, "{ interval-ms = 50, multiplier = 20 }")))
    pe.wait_for_session(NEIGHBOUR, state="up", detection_ms=1000)
    pe.wait_for_rule("172.16.0.0/16", "installed")

    tagged = Ether(src="02:00:00:00:20:02", dst=pe.node.mac("bird")) / Dot1Q(vlan=20)
    untagged = Ether(src=other.mac("eth0"), dst=pe.node.mac("other"))
    with (
        flooding(near, flood_frames(tagged, 20)) as rounds,
        flooding(other, flood_frames(untagged, 17)),
    ):
        wait_for(lambda: len(rounds) > 500, "the flood to begin")
        bird.ask("enable later")
        wait_for(lambda: len(rounds) > 4000, "the flood to last", timeout=90)
        pe.wait_for_rule("172.17.0.0/16", "installed")

    assert (pe.sessions()[NEIGHBOUR]["failures"], bird.failures()) == (0, 0)
    assert (pe.peer("bird")["state"], pe.peer("bird")["sessions"]) == ("established", 1)
    assert min(pe.port(name)["host_dropped"] for name in ("bird", "other")) > 10_000
