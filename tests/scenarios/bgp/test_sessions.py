"""Sessions on real sockets: who gets in, collisions, limits, restarts and reloads."""

import socket
import struct
import threading

import pytest
import wire
from kit.process import wait_for
from kit.traffic import open_socket
from rig import OTHER, authorised, peer
from wire import KEEPALIVE, OPEN, UPDATE, Speaker

PE, FIRST, SECOND, THIRD = (f"2001:db8:1::{host}" for host in (1, 2, 3, 4))
BLOCK = "198.51.100.0/24"
ANYTHING = authorised("0.0.0.0/0", OTHER)
ATTRIBUTES = wire.path(64501) + wire.tunnel()
ANNOUNCEMENT = wire.announce(wire.rule(BLOCK, OTHER), ATTRIBUTES)
TCP_MD5SIG = 14


def many_rules(start, count):
    head = wire.rule("10.0.0.0/24", OTHER)[:-3]
    return b"".join(head + (0x0A0000 + n).to_bytes(3) for n in range(start, start + count))


def password(secret):
    """The socket option that signs what is sent to the PE."""
    address = struct.pack("=HHI16s", socket.AF_INET6, 0, 0, socket.inet_pton(socket.AF_INET6, PE))
    key = struct.pack("=128sBBHi80s", address, 0, 0, len(secret), 0, secret)
    return (socket.IPPROTO_TCP, TCP_MD5SIG, key)


def kernel_count(node, name):
    return int(node.run("nstat", "-asz", name).stdout.split()[-2])


def test_only_configured_peers_get_in(rig):
    rig.pe.start(peer("a", FIRST, 64501))
    assert Speaker.connect(rig.far, PE, SECOND).read() == b""
    rig.pe.daemon.wait_for_log(f"refused a connection from {SECOND}")
    impostor = Speaker.connect(rig.far, PE, FIRST)
    impostor.send(wire.open_message(64502))
    assert impostor.notification() == "0202"
    assert "AS 64502, not 64501" in rig.pe.peer("a")["last_error"]


def test_tcp_md5(rig):
    rig.pe.start(peer("a", FIRST, 64501, password="sesame"))
    for options, counter in (
        ([], "TcpExtTCPMD5NotFound"),
        ([password(b"x")], "TcpExtTCPMD5Failure"),
    ):
        with pytest.raises(TimeoutError):
            Speaker.connect(rig.far, PE, FIRST, options, patience=0.3)
        wait_for(lambda name=counter: kernel_count(rig.pe.node, name), counter)
    Speaker.connect(rig.far, PE, FIRST, [password(b"sesame")]).establish(64501)
    rig.pe.reload(peer("a", FIRST, 64501))
    Speaker.connect(rig.far, PE, FIRST).establish(64501)


def test_ttl_security(rig):
    rig.pe.start(peer("a", FIRST, 64501, ttl_security=2))
    hop_limit = (socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS)
    distant = Speaker.connect(rig.far, PE, FIRST, [(*hop_limit, 253)])
    distant.expect(OPEN)
    distant.send(wire.open_message(64501))
    wait_for(lambda: kernel_count(rig.pe.node, "TcpExtTCPMinTTLDrop"), "a drop")
    assert rig.pe.peer("a")["state"] == "open-sent"
    Speaker.connect(rig.far, PE, FIRST, [(*hop_limit, 254)]).establish(64501)


@pytest.mark.parametrize("identifier", ["9.0.0.0", "11.0.0.0"])
def test_of_two_connections_that_of_the_higher_identifier_stays(rig, identifier):
    with open_socket(rig.far, socket.AF_INET6) as listener:
        listener.bind((FIRST, 179))
        listener.listen()
        rig.pe.start(peer("a", FIRST, 64501, passive=False))
        theirs = Speaker(rig.far.network.enter_context(listener.accept()[0]))
    ours = Speaker.connect(rig.far, PE, FIRST)
    for connection in (theirs, ours):
        connection.expect(OPEN)
    for connection in (theirs, ours):
        connection.send(wire.open_message(64501, identifier))
    kept, closed = (theirs, ours) if identifier == "9.0.0.0" else (ours, theirs)
    assert closed.notification() == "0607"
    kept.send(wire.message(KEEPALIVE))
    assert kept.expect(UPDATE) == wire.END_OF_RULES

    late = Speaker.connect(rig.far, PE, FIRST)
    late.send(wire.open_message(64501, identifier))
    assert late.notification() == "0607"
    assert rig.pe.peer("a")["sessions"] == 1


def test_the_prefix_limit_and_extended_messages(rig):
    rig.pe.start(peer("a", FIRST, 64501, prefix_limit=1000) + ANYTHING)
    speaker = Speaker.connect(rig.far, PE, FIRST).establish(64501, more=bytes([6, 0]))
    speaker.send(wire.announce(many_rules(0, 1000), ATTRIBUTES))  # 11 kB
    wait_for(lambda: rig.pe.status()["rules"]["installed"] == 1000, "the rules")
    speaker.send(ANNOUNCEMENT)
    assert speaker.notification() == "0601" + "0002f1" + "000003e8"
    wait_for(lambda: not rig.pe.rules(), "the rules to go")
    assert Speaker.connect(rig.far, PE, FIRST).read() == b""
    rig.pe.control.ctl("reset-peer", "a")
    Speaker.connect(rig.far, PE, FIRST).establish(64501)


@pytest.mark.parametrize("noticed", [True, False])
def test_graceful_restart(rig, noticed):
    rig.pe.start(peer("a", FIRST, 64501) + ANYTHING)
    restarts = bytes.fromhex("4006 0078 0002f1 80")
    before = Speaker.connect(rig.far, PE, FIRST).establish(64501, more=restarts)
    before.send(ANNOUNCEMENT + wire.announce(wire.rule("10.0.0.0/8", OTHER), ATTRIBUTES))
    rig.pe.wait_for_rule("10.0.0.0/8", OTHER, "installed")
    if noticed:
        before.socket.close()
        wait_for(lambda: rig.pe.peer("a")["state"] == "active", "the session to end")
    after = Speaker.connect(rig.far, PE, FIRST).establish(64501, more=restarts)
    after.send(ANNOUNCEMENT)
    wait_for(lambda: rig.pe.peer("a")["families"]["4map6"]["stale"] == 1, "one stale rule")
    assert list(rig.pe.rules().values()) == ["installed", "installed"]
    after.send(wire.END_OF_RULES)
    wait_for(lambda: rig.pe.rules() == {(BLOCK, OTHER): "installed"}, "the stale rule to go")


def test_refresh_reload_and_shutdown(rig):
    listener = peer("b", SECOND, 64502) + ANYTHING
    rig.pe.start(peer("a", FIRST, 64501) + peer("c", THIRD, 64503) + listener)
    a, b, c = (
        Speaker.connect(rig.far, PE, address).establish(asn)
        for address, asn in ((FIRST, 64501), (SECOND, 64502), (THIRD, 64503))
    )
    assert b.expect(UPDATE) == wire.END_OF_RULES
    a.send(ANNOUNCEMENT)
    passed_on = b.expect(UPDATE)
    b.send(wire.message(wire.ROUTE_REFRESH, bytes.fromhex("0002 00 f1")))
    assert b.expect(UPDATE) == passed_on

    rig.pe.reload(peer("a", FIRST, 64501, **{"import": "none"}) + listener)
    assert c.notification() == "0603"
    assert b.expect(UPDATE) == wire.withdraw(wire.rule(BLOCK, OTHER))
    rig.pe.reload(peer("a", FIRST, 64501) + listener)
    assert b.expect(UPDATE) == passed_on
    rig.pe.reload(peer("a", FIRST, 64501, hold_time=30) + listener)
    assert a.notification() == "0606"

    assert rig.pe.daemon.stop() == 0
    assert b.notification() == "0602"


def test_a_load_and_a_peer_that_does_not_read_starve_no_keepalives(rig):
    count = 300_000
    peers = peer("loads", FIRST, 64501) + peer("slow", SECOND, 64502)
    peers += peer("strict", THIRD, 64503, export="none")
    rig.pe.node.sysctl("net.ipv4.tcp_wmem=4096 16384 65536")
    rig.pe.start(f"{peers}{ANYTHING}[virtual-interface]\nremote-routes = false")
    slow = Speaker.connect(rig.far, PE, SECOND, [(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)])
    slow.establish(64502)
    strict = Speaker.connect(rig.far, PE, THIRD).establish(64503, hold_time=3)
    assert strict.expect(UPDATE) == wire.END_OF_RULES

    table = b"".join(wire.announce(many_rules(n, 300), ATTRIBUTES) for n in range(0, count, 300))
    loader = Speaker.connect(rig.far, PE, FIRST).establish(64501)
    sender = threading.Thread(target=loader.send, args=(table,))
    sender.start()
    keepalives = 0
    while keepalives < 4 or rig.pe.status()["rules"]["installed"] < count:
        strict.send(wire.message(KEEPALIVE))
        strict.expect(KEEPALIVE)
        keepalives += 1
    sender.join()
    # UPDATEs are made only as the peer takes them.
    assert rig.pe.peer("slow")["families"]["4map6"]["sent"] < count / 4
    received = 0
    while received < count:
        received += slow.expect(UPDATE).count(wire.rule("10.0.0.0/24", OTHER)[:-3])
    assert received == count
    assert strict.notification() == "0400"
