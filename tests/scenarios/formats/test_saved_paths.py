"""A journal of paths, as the first release with them wrote it. The copy never changes.

It was written with the clock at 2100, so that its blackhole still holds. A PE had sent two rules
and withdrawn one, and a customer had sent a route.
"""

from pathlib import Path

import pytest
from bgp.rig import OTHER, OWN, Rig, authorised, peer
from kit.pe import table

SAVED = Path(__file__).with_name("paths-1.journal").read_bytes()
CONFIG = (
    peer("customer", "192.0.2.10", 64496, role="customer")
    + peer("pe", "2001:db8:1::2", 64501)
    + table("rpki", state_file="state", derive_rules=False)
    + authorised("198.51.100.0/24", OTHER)
    + authorised("203.0.113.0/24", OWN)
)


def start(network, saved):
    (network.directory / "state.paths").write_bytes(saved)
    pe = Rig(network).pe
    pe.start(CONFIG)
    return pe


def test_its_rule_route_and_blackhole_are_used(network):
    pe = start(network, SAVED)
    assert pe.rules() == {
        ("198.51.100.0/25", OTHER): "installed",
        ("203.0.113.0/24", OWN): "installed",
        ("203.0.113.9/32", OWN): "discarding",
    }
    (rule,) = pe.control.show("rules", "--peer", "pe")
    assert (rule["forwarding"], rule["as_path"]) == ("translation", "64501 64520")


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        (b"paths 1\n", b"paths 2\n", "it is in format 2, of a later release"),
        (bytes([198, 51, 100, 0]), bytes([198, 51, 101, 0]), "it is damaged at octet"),
    ],
    ids=["later", "changed"],
)
def test_one_that_cannot_be_used_is_kept_aside(network, before, after, cause):
    pe = start(network, kept := SAVED.replace(before, after, 1))
    assert cause in pe.daemon.log() and pe.rules() == {}
    assert (network.directory / "state.paths.refused").read_bytes() == kept
