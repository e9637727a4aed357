"""A BGP peer that flaps, stalls or floods. Another one, which behaves, gives the rule for STAYS."""

import pytest
from bgp import wire
from bgp.rig import peer
from bgp.wire import Speaker
from control.common import PE2
from kit.pe import binding, table, trusting
from kit.process import wait_for
from scene import GOES, GOING, NEVER, STAYS

PE, GOOD, BAD = (f"2001:db8:1::{host}" for host in (1, 2, 3))


def announcement(*blocks):
    rules = b"".join(wire.rule(block, PE2) for block in blocks)
    return wire.announce(rules, wire.path(64501) + wire.tunnel())


def connect(scene, source, **options):
    return Speaker.connect(scene.lab.p, PE, source).establish(64501, **options)


@pytest.fixture
def scene(scene):
    scene.lab.p.ip(f"address add {BAD}/64 dev pe1")
    config = trusting(scene.ca) + table("bgp", asn=64500, router_id="10.0.0.1")
    config += peer("good", GOOD, 64501, export="none")
    config += peer("bad", BAD, 64501, prefix_limit=100_000)
    config += table("virtual-interface", remote_routes=False)
    # Static rules serve until the session is up.
    static = binding("rule", PE2, STAYS, GOES)
    scene.start(config + static)
    connect(scene, GOOD).send(announcement(STAYS))
    wait_for(lambda: scene.pe.show("rules", "--peer", "good"), "the good peer's rule")
    scene.pe.path.write_text(scene.pe.path.read_text().replace(static, ""))
    scene.pe.ctl("reload")
    yield scene
    good = scene.pe.show("peers", "--peer", "good")[0]
    assert (good["state"], good["sessions"]) == ("established", 1)


def bad_peer(scene):
    return scene.pe.show("peers", "--peer", "bad")[0]


def test_a_peer_flaps(scene):
    flaps = 20
    with scene.traffic():
        for _ in range(flaps):
            speaker = connect(scene, BAD)
            speaker.send(announcement(GOES, NEVER, STAYS))
            wait_for(lambda: scene.forwards(GOING), "the rule")
            speaker.socket.close()
            wait_for(lambda: not scene.forwards(GOING), "the rule to go")
        scene.forbid(GOING, both_ways=False)
    assert bad_peer(scene)["sessions"] == flaps
    scene.expect_complaints(*flaps * ["BGP peer bad: down"])


def test_a_peer_stalls_in_the_middle_of_a_message(scene):
    with scene.traffic():
        speaker = connect(scene, BAD, hold_time=3)
        speaker.send(announcement(GOES) + announcement(NEVER)[:-1])
        wait_for(lambda: scene.forwards(GOING), "the rule")
        assert speaker.notification() == "0400"
        scene.wait_until_stopped(both_ways=False)
    scene.expect_complaints("BGP peer bad: down: .*hold timer expired")


def test_a_peer_floods_and_is_let_back_in(scene):
    head = wire.rule("10.0.0.0/24", PE2)[:-3]
    attributes = wire.path(64501) + wire.tunnel()

    def synthetic(start):
        rules = b"".join(head + (0x0B0000 + n).to_bytes(3) for n in range(start, start + 250))
        return wire.announce(rules, attributes)

    flood = b"".join(map(synthetic, range(0, 99_000, 250))) + announcement(NEVER)
    with scene.traffic():
        speaker = connect(scene, BAD)
        speaker.send(announcement(GOES))
        wait_for(lambda: scene.forwards(GOING), "the rule")
        scene.ca.revoke(PE2, GOES)
        # The flood goes on until the revocation has got through it.
        wait_for(lambda: speaker.send(flood) or not scene.forwards(GOING), "the rule to go")
        scene.forbid(GOING)
        speaker.send(b"".join(map(synthetic, range(99_000, 100_000, 250))))
        assert speaker.notification().startswith("0601")
        wait_for(lambda: scene.pe.status()["rules"]["not-found"] == 1, "its rules to go")
        assert bad_peer(scene)["state"] == "idle"
        scene.pe.ctl("reset-peer", "bad")
        connect(scene, BAD)
    scene.expect_complaints("BGP peer bad: down: .*more than 100000 routes")


def test_reset_peer_ends_one_session_and_names_an_unknown_peer(scene):
    with scene.traffic():
        speaker = connect(scene, BAD)
        speaker.send(announcement(GOES))
        wait_for(lambda: scene.forwards(GOING), "the rule")
        refused = scene.pe.ctl("reset-peer", "nobody", check=False)
        assert refused.returncode == 1 and "nobody" in refused.stderr
        scene.pe.ctl("reset-peer", "bad")
        assert speaker.notification() == "0604"
        scene.wait_until_stopped(both_ways=False)
    scene.expect_complaints("BGP peer bad: down: .*administrative reset")
