"""BIRD or FRR runs BFD on the PE's host: on the same ports, the same link and the same addresses.

[fourmapd, and BIRD or FRR] ---- switch ---- fourmapd's neighbour (FRR)
                                    '------- the other daemon's neighbour (BIRD)
"""

import pytest
from kit.pe import table
from kit.process import wait_for
from neighbours import Bird, Frr, Pe, bgp, frr_session, peer

# Each host has two addresses on the link, and two more for multihop.
LOCAL = ("10.16.0.1", "2001:db8:16::1", "10.99.0.1", "2001:db8:99::1")
OURS = ("10.16.0.3", "2001:db8:16::3", "10.99.0.3", "2001:db8:99::3")
THEIRS = ("10.16.0.4", "2001:db8:16::4", "10.99.0.4", "2001:db8:99::4")
MULTIHOP = (False, False, True, True)


def start_frr(node, own, neighbours):
    sessions = (
        # BIRD sends multihop packets with a TTL of 64.
        frr_session(address, f"multihop local-address {local}\n minimum-ttl 1" if far else "")
        for address, local, far in zip(neighbours, own, MULTIHOP, strict=True)
    )
    return Frr(node, "".join(sessions))


def start_bird(node, own, neighbours):
    sessions = "".join(
        f"neighbor {address} local {local} {'multihop' * far};"
        for address, local, far in zip(neighbours, own, MULTIHOP, strict=True)
    )
    timers = "{ interval 100 ms; multiplier 8; }"
    return Bird(node, f'protocol bfd {{ interface "*" {timers}; multihop {timers}; {sessions} }}')


def attach(pe, switch, name, addresses):
    node = switch.network.node(name)
    switch.network.link(switch, name, node, "eth0")
    switch.ip(f"link set dev {name} master bridge")
    node.ip(f"address add {addresses[0]}/24 dev eth0", f"address add {addresses[1]}/64 dev eth0")
    for family in (0, 1):
        node.ip(f"address add {addresses[2 + family]} dev lo")
        node.ip(f"route add default via {LOCAL[family]}")
        pe.setup.append(f"route replace {addresses[2 + family]} via {addresses[family]}")
    return node


@pytest.mark.parametrize("start", [start_bird, start_frr], ids=["bird", "frr"])
def test_each_gets_its_own_packets_whichever_starts_first(network, start):
    pe = Pe(network)
    switch = pe.join("switch", 16)
    switch.ip("link add name bridge up type bridge", "link set dev eth0 master bridge")
    pe.setup += [f"address replace {address} dev lo" for address in LOCAL[2:]]
    start_frr(attach(pe, switch, "ours", OURS), OURS, LOCAL)
    start_bird(attach(pe, switch, "theirs", THEIRS), THEIRS, LOCAL)
    pe.node.ip(*pe.setup)
    bfd = "{ interval-ms = 100, multiplier = 8 }"
    peers = (
        peer(address, address, bfd, local_address=local, passive=True)
        for address, local in zip(OURS, LOCAL, strict=True)
    )

    def wait_until_all_are_up(other):
        for address, multihop in zip(OURS, MULTIHOP, strict=True):
            pe.wait_for_session(address, detection_ms=800, multihop=multihop)
        before = pe.sessions()[OURS[0]]["received"]
        wait_for(lambda: pe.sessions()[OURS[0]]["received"] > before + 10, "more packets")
        wait_for(lambda: sorted(other.up()) == sorted(THEIRS), "the other daemon's sessions")
        assert other.failures() == 0

    first = start(pe.node, LOCAL, THEIRS)
    pe.start(bgp(*peers) + table("dataplane", user="nobody"))
    wait_until_all_are_up(first)
    first.stop()
    wait_until_all_are_up(start(pe.node, LOCAL, THEIRS))
    # A packet of the other daemon's would be discarded, for its discriminator.
    counts = [(each["failures"], each["discarded"]) for each in pe.sessions().values()]
    assert counts == [(0, 0)] * 4
