"""Sessions with BIRD and FRR, while a table comes and goes. docs/testing.md has the full size."""

import os
import socket

from bgp import wire
from kit.pe import binding
from kit.process import wait_for
from neighbours import OWN, Bird, Frr, Pe, bgp, next_hop, peer

ROUTES = int(os.environ.get("FOURMAP_EVENT_RULES", "100000"))
# A shared host may stop a whole virtual machine for longer than 3 x 50 ms.
MS = 50 if "FOURMAP_EVENT_RULES" in os.environ else 200
BIRD = f'protocol bfd {{ interface "*" {{ interval {MS} ms; multiplier 3; }};'
BIRD += " neighbor 10.16.0.1; }"
FRR = f"peer 10.17.0.1\n receive-interval {MS}\n transmit-interval {MS}\n"


def full_table():
    """Synthetic /24s from 11.0.0.0 on, with an AS path for every ten."""
    gateway = wire.attribute(0x40, 3, socket.inet_aton("10.18.0.2"))
    return b"".join(
        wire.update(
            wire.path(64501, first) + gateway,
            b"".join((24 << 24 | block).to_bytes(4) for block in range(first, first + 10)),
        )
        for first in range(11 << 16, (11 << 16) + ROUTES, 10)
    )


def test_no_session_flaps(network):
    pe = Pe(network)
    neighbours = Bird(pe.join("bird", 16), BIRD), Frr(pe.join("frr", 17), FRR)
    upstream = pe.join("upstream", 18, "upstream")
    addresses = "10.16.0.2", "10.17.0.2"
    config = bgp(peer("upstream", "10.18.0.2", role="external", passive=True))
    config += binding("exception", OWN, "0.0.0.0/0", or_longer=True)
    pe.start(config + "".join(next_hop(each, interval_ms=MS, multiplier=3) for each in addresses))
    table = full_table()
    for address in addresses:
        pe.wait_for_session(address, interval_ms=MS, detection_ms=3 * MS)

    def wait_for_rules(count):
        wait_for(lambda: pe.control.status()["rules"]["installed"] == count, f"{count} rules", 300)

    speaker = wire.Speaker.connect(upstream, "10.18.0.1").establish(64501)
    speaker.socket.settimeout(300)
    speaker.send(table)
    wait_for_rules(ROUTES)
    speaker.socket.close()
    wait_for_rules(0)

    assert [(each["state"], each["failures"]) for each in pe.sessions().values()] == [("up", 0)] * 2
    assert [(len(each.up()), each.failures()) for each in neighbours] == [(1, 0)] * 2
