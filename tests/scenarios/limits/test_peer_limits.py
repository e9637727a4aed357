"""What a BGP peer sends past a limit is refused, in little memory and time."""

import socket
import struct

import pytest
from bgp import wire
from bgp.rig import peer
from control.common import PE2, A, B, free_port
from kit.clock import Clock
from kit.links import prompt
from kit.pe import table
from kit.process import wait_for

ATTRIBUTES = wire.path(64501) + wire.tunnel()


@pytest.fixture
def listening(start, stack):
    """A daemon with one peer, and a function that connects as that peer."""

    def started(env=None, **keys):
        port = free_port()
        bgp = table("bgp", asn=64500, router_id="10.0.0.1", listen=["127.0.0.1"], port=port)
        keys = {"families": ["ipv4", "4map6"], "map_routes": False, "import": "none"} | keys
        pe = start(bgp + peer("a", "127.0.0.1", 64501, add_path=True, **keys), env=env)

        def connect():
            link = socket.create_connection(("127.0.0.1", port), 60)
            return wire.Speaker(stack.enter_context(prompt(link)))

        return pe, connect

    return started


@pytest.fixture
def with_peer(listening):
    def established(more=b"", env=None):
        pe, connect = listening(env)
        return pe, connect().establish(64501, more=more)

    return established


@pytest.fixture
def clock(tmp_path):
    return Clock(tmp_path, monotonic=True)


def test_a_bgp_message_that_is_too_long_or_too_deep(with_peer):
    pe, speaker = with_peer(more=bytes([6, 0]))
    nested = b""
    for _ in range(5000):
        nested = wire.attribute(0xC0, 128, bytes(4) + nested)
    speaker.send(wire.announce(wire.rule(B, PE2), ATTRIBUTES + nested))
    pe.daemon.wait_for_log("malformed UPDATE")
    assert "ATTR_SET" in pe.daemon.log() and not pe.states()
    speaker.send(b"\xff" * 16 + struct.pack("!HB", 4097, wire.OPEN))
    assert speaker.notification() == "0102" + "1001"


def test_paths_for_one_prefix(with_peer):
    pe, speaker = with_peer(more=bytes.fromhex("4504 0001 01 02"))
    attributes = wire.path(64501) + wire.attribute(0x40, 3, bytes([192, 0, 2, 9]))
    for start in range(1, 50_000, 400):
        paths = (number.to_bytes(4) + wire.prefix(B) for number in range(start, start + 400))
        speaker.send(wire.update(attributes, b"".join(paths)))
    speaker.send(wire.update())
    ipv4 = wait_for(
        lambda: (found := pe.show("peers")[0]["families"]["ipv4"])["end_of_rib"] and found, "all"
    )
    assert ipv4["received"] == 256
    assert f"a path for {B} is ignored" in pe.daemon.log()


def test_lines_in_the_log(with_peer, clock):
    pe, speaker = with_peer(env=clock.env)
    malformed = wire.announce(wire.rule(B, PE2), wire.path(64501))
    speaker.send(1000 * malformed)
    wait_for(lambda: pe.show("peers")[0]["malformed_updates"] == 1000, "the flood")
    assert pe.daemon.log().count("malformed UPDATE") == 200
    pe.ctl("reload")
    assert "the config is reloaded" in pe.daemon.log(), "other lines are not held back"
    clock.set("+11")
    speaker.send(malformed)
    pe.daemon.wait_for_log("(800 such lines were held back)")


def test_a_peer_that_sends_no_open(listening, clock):
    _, connect = listening(clock.env)
    silent = connect()
    silent.expect(wire.OPEN)
    clock.set("+241")
    assert silent.notification() == "0400"
    connect().establish(64501)


def test_a_peer_is_let_in_five_minutes_after_too_many_routes(listening, clock):
    pe, connect = listening(clock.env, prefix_limit=1)
    speaker = connect().establish(64501)
    speaker.send(wire.announce(wire.rule(A, PE2) + wire.rule(B, PE2), ATTRIBUTES))
    assert speaker.notification().startswith("0601")
    pe.status()  # The turn of the loop that sent it has ended.
    clock.set("+240")
    assert connect().read() == b""
    clock.set("+301")
    connect().establish(64501)


def test_a_restarted_peer_that_never_ends_its_routes(listening, clock):
    pe, connect = listening(clock.env)
    restarts = bytes.fromhex("4006 0078 0002f1 80")

    def routes(kind):
        return pe.show("peers")[0]["families"]["4map6"][kind]

    before = connect().establish(64501, more=restarts)
    before.send(wire.announce(wire.rule(A, PE2) + wire.rule(B, PE2), ATTRIBUTES))
    wait_for(lambda: routes("received") == 2, "the routes")
    after = connect().establish(64501, more=restarts)
    after.send(wire.announce(wire.rule(A, PE2), ATTRIBUTES))
    wait_for(lambda: routes("stale") == 1, "one stale route")
    clock.set("+361")
    wait_for(lambda: (routes("received"), routes("stale")) == (1, 0), "it alone to go")
