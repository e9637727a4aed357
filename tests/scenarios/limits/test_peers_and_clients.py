"""What reaches a running daemon past a limit is refused, in little memory and time."""

import contextlib
import json
import os
import re
import resource
import socket
import struct
import time
from pathlib import Path

import pytest
from bgp import wire
from bgp.rig import peer
from control.common import PE1, PE2, A, B, free_port, get, installed
from kit import rtr
from kit.clock import Clock
from kit.pe import ADDRESSES, IDLE_PORT, Pe, table
from kit.process import wait_for


@pytest.fixture
def stack():
    with contextlib.ExitStack() as made:
        yield made


@pytest.fixture
def start(tmp_path, stack):
    """Starts a daemon that may grow by so many megabytes, and must still be there at the end."""

    def capped(config, megabytes=64, **options):
        pe = stack.enter_context(Pe(tmp_path, ADDRESSES + config + IDLE_PORT))
        pe.start(wait=False, **options)
        wait_for(lambda: pe.ctl("show", "ports", check=False).returncode == 0, "the daemon")
        pid = pe.daemon.popen.pid
        now = int(re.search(r"VmData:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) << 10
        resource.prlimit(pid, resource.RLIMIT_DATA, 2 * [now + (megabytes << 20)])
        resource.prlimit(pid, resource.RLIMIT_CPU, (20, 20))
        stack.callback(pe.ctl, "show", "ports")
        return pe

    return capped


@pytest.fixture
def with_cache(start, stack):
    """A daemon that has had A from a cache, and the cache's end of their connection."""

    def connected(megabytes=64, env=None, **keys):
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        pe = start(table("rpki", caches=[address], **keys), megabytes, env=env)
        link = stack.enter_context(listener.accept()[0])
        link.settimeout(60)
        link.recv(100)
        link.sendall(rtr.answer(rtr.moa(PE1, A)) + rtr.serial_notify(2))
        link.recv(100)
        return pe, link

    return connected


def send_until_closed(link, data):
    deadline = time.monotonic() + 60
    with pytest.raises(ConnectionError):
        while time.monotonic() < deadline:
            link.sendall(data)


def test_an_rtr_update_without_end(with_cache):
    pe, link = with_cache(megabytes=320)
    link.sendall(rtr.CACHE_RESPONSE)
    send_until_closed(link, rtr.moa(PE2, *(f"10.0.{n // 256}.{n % 256}/32" for n in range(4096))))
    pe.daemon.wait_for_log("an update is larger than 268435456 octets")
    assert installed(pe) == {(A, PE1)}


def test_an_rtr_pdu_of_four_gigabytes(with_cache):
    pe, link = with_cache()
    link.sendall(struct.pack("!BBHI", 1, 240, 0, 2**32 - 1))
    pe.daemon.wait_for_log("is down")
    assert "cannot be 4294967295 octets long" in pe.status()["rpki"]["sources"][0]["last_error"]


def test_an_rtr_answer_that_drips(with_cache, tmp_path):
    clock = Clock(tmp_path, monotonic=True)
    pe, link = with_cache(env=os.environ | clock.env)
    link.sendall(rtr.CACHE_RESPONSE)
    # In steps that are shorter than the longest silence.
    with pytest.raises(ConnectionError):
        for seconds in range(0, 3000, 3):
            clock.set(f"+{seconds}")
            link.sendall(rtr.moa(PE2, B))
            pe.status()
    pe.daemon.wait_for_log("an answer has taken more than 300 s")
    assert installed(pe) == {(A, PE1)}


def test_a_cache_that_never_reads(with_cache):
    pe, link = with_cache()
    no_data = rtr.pdu(10, bytes(8), field=2)
    send_until_closed(link, 1000 * (no_data + rtr.serial_notify(2)))
    pe.daemon.wait_for_log("does not read our queries")


def test_mapping_prefixes_for_one_block_and_roas(with_cache):
    pe, link = with_cache(max_authorisations=1000)
    moas = (rtr.moa(f"3fff:0:{n:x}::/48", B) for n in range(20_000))
    roas = (rtr.roa("2001:db8::/32", asn) for asn in range(1500))
    link.sendall(rtr.answer(*moas, *roas, serial=2))
    pe.daemon.wait_for_log(f"table is full: {20_000 - 256 + 500} records are left out")
    held = pe.status()["rpki"]
    assert (held["authorisations"], held["roas"]) == (1 + 256, 1000)


@pytest.fixture
def with_peer(start, stack):
    def established(more=b"", env=None):
        port = free_port()
        bgp = table("bgp", asn=64500, router_id="10.0.0.1", listen=["127.0.0.1"], port=port)
        keys = {
            "families": ["ipv4", "4map6"],
            "add_path": True,
            "map_routes": False,
            "import": "none",
        }
        pe = start(bgp + peer("a", "127.0.0.1", 64501, **keys), env=env)
        link = stack.enter_context(socket.create_connection(("127.0.0.1", port), 60))
        return pe, wire.Speaker(link).establish(64501, more=more)

    return established


def test_a_bgp_message_that_is_too_long_or_too_deep(with_peer):
    pe, speaker = with_peer(more=bytes([6, 0]))
    nested = b""
    for _ in range(5000):
        nested = wire.attribute(0xC0, 128, bytes(4) + nested)
    speaker.send(wire.announce(wire.rule(B, PE2), wire.path(64501) + wire.tunnel() + nested))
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


def test_lines_in_the_log(with_peer, tmp_path):
    clock = Clock(tmp_path, monotonic=True)
    pe, speaker = with_peer(env=os.environ | clock.env)
    malformed = wire.announce(wire.rule(B, PE2), wire.path(64501))
    speaker.send(1000 * malformed)
    wait_for(lambda: pe.show("peers")[0]["malformed_updates"] == 1000, "the flood")
    assert pe.daemon.log().count("malformed UPDATE") == 200
    pe.ctl("reload")
    assert "the config is reloaded" in pe.daemon.log(), "other lines are not held back"
    clock.set("+11")
    speaker.send(malformed)
    pe.daemon.wait_for_log("(800 such lines were held back)")


def test_clients_of_the_socket_and_of_the_metrics(start, stack):
    pe = start(table("metrics", listen="127.0.0.1:0"))

    def connect(request=b""):
        link = stack.enter_context(socket.socket(socket.AF_UNIX))
        link.settimeout(30)
        link.connect(str(pe.socket))
        link.sendall(request)
        return stack.enter_context(link.makefile())

    assert "less than 16384 bytes" in connect(b" " * 16384).readline()
    traces = [connect(b'{"version": 1, "command": "trace"}\n').readline() for _ in range(9)]
    assert "8 traces and captures" in json.loads(traces.pop())["error"]
    assert all("watching" in line for line in traces)
    silent = [connect() for _ in range(65)]
    assert silent[0].readline() == ""
    assert "the oldest of 64 clients is dropped" in pe.daemon.log()

    host, port = pe.metrics_address().split(":")
    with socket.create_connection((host, int(port)), 30) as link:
        send_until_closed(link, b"GET /" + b"a" * 65536)
    assert "fourmap_ready 1" in get(pe.metrics_address(), "/metrics")
