"""Faults around the control plane. Nothing unauthorised may pass, and other traffic must go on."""

import os
import signal
import socket
import struct
from pathlib import Path

import pytest
from common import (
    GOES,
    GOING,
    PE1,
    PE2,
    STAYING,
    STAYS,
    A,
    child_of,
    fetching_validator,
    installed,
    no_loss,
    start,
    wait_for_rules,
    wait_until_stopped,
)
from kit.pe import table, trusting
from kit.process import run, wait_for
from kit.traffic import check_tcp, check_udp, open_socket
from kit.validator import Validator

CORE_CACHES = [f"[2001:db8:{number}::2]:8324" for number in (1, 2)]


@pytest.fixture
def ca(ca):
    ca.sign(PE2, STAYS)
    ca.sign(PE2, GOES)
    return ca


@pytest.fixture
def core_cache(lab, ca, tmp_path, stack):
    """Starts a validator on the core router."""
    inside = "ip", "netns", "exec", lab.p.namespace
    return lambda name: stack.enter_context(
        Validator(ca, tmp_path / f"{name}.log", inside, listen="[::]:8324")
    )


def test_the_validator_is_killed_and_then_hangs(lab, ca):
    start(lab, trusting(ca), trusting(ca))
    pe = lab.pe1.control
    with no_loss(lab.n1, lab.n2, STAYING):
        os.kill(child_of(pe), signal.SIGKILL)
        pe.daemon.wait_for_log("validator is in use", count=2)
        os.kill(child_of(pe), signal.SIGSTOP)
        ca.revoke(PE2, GOES)
        pe.daemon.wait_for_log("does not answer", timeout=90)
        wait_until_stopped(lab)
    assert pe.daemon.log().count("is down") == 2


def test_half_an_answer_changes_nothing(lab, ca, core_cache, stack):
    real = core_cache("real")
    faulty = stack.enter_context(open_socket(lab.pe1.node))
    faulty.bind(("127.0.0.1", 8324))
    start(lab, table("rpki", caches=["127.0.0.1:8324", CORE_CACHES[0]]), trusting(ca))
    before = installed(lab.pe1.control)
    # A whole set that has 203.0.113.0/24 alone, and lacks only the last byte of its End of Data.
    moa = struct.pack("!BBHIBBHQ", 1, 240, 0, 44, 1, 40, 1, 2**32 - 1)
    moa += socket.inet_pton(socket.AF_INET6, "2001:db8:200::") + bytes.fromhex("18000000cb007100")
    answer = (
        bytes.fromhex("0103 0000 00000008") + moa + struct.pack("!BBH5I", 1, 7, 0, 24, 1, 9, 9, 900)
    )

    def reply(data):
        with faulty.accept()[0] as link:
            link.recv(100)
            link.sendall(data)

    faulty.listen()
    with no_loss(lab.n1, lab.n2, STAYING):
        reply(answer[:-1])
        lab.pe1.daemon.wait_for_log("the peer closed the connection")
        assert installed(lab.pe1.control) == before
    real.kill()
    reply(answer)
    wait_for_rules(lab.pe1.control, ("203.0.113.0/24", PE2))


def test_the_cache_restarts_and_then_the_daemon_is_killed(lab, ca, core_cache, tmp_path):
    cache = core_cache("first")
    start(lab, table("rpki", caches=CORE_CACHES[:1], state_file="state"), trusting(ca))
    state = tmp_path / "state"
    before = wait_for(lambda: state.exists() and state.read_bytes(), "the first save")
    with no_loss(lab.n1, lab.n2, STAYING):
        cache.kill()
        ca.revoke(PE2, GOES)
        cache = core_cache("second")
        wait_until_stopped(lab)
    wait_for(lambda: state.read_bytes() != before, "the next save")
    cache.kill()
    lab.pe1.daemon.kill()
    lab.pe1.control.start(lab.pe1.node)
    check_tcp(lab.n1, lab.n2, STAYING)
    wait_until_stopped(lab)


def test_the_repository_is_down_past_an_expiry(lab, tmp_path, stack):
    ca = fetching_validator(lab, tmp_path, stack, (PE1, A), (PE2, STAYS))
    start(lab, *(table("rpki", caches=[cache]) for cache in CORE_CACHES))
    with no_loss(lab.n1, lab.n2, STAYING):
        ca.sign(PE2, GOES, valid_for=12)
        check_udp(lab.n1, lab.n2, GOING)
        ca.web.up = False
        wait_until_stopped(lab)


def test_a_full_disk_leaves_no_revoked_moa_for_the_next_start(lab, ca, tmp_path):
    (tmp_path / "disk").mkdir()
    start(lab, trusting(ca, state_file="disk/state"), trusting(ca))
    # The daemon has a mount namespace of its own, which ends with it.
    pid = lab.pe1.daemon.popen.pid
    wait_for((tmp_path / "disk/state").exists, "the first save")
    run("nsenter", "-t", pid, "-m", "mount", "-t", "tmpfs", "-o", "size=4k", "x", tmp_path / "disk")
    disk = Path(f"/proc/{pid}/root{tmp_path}/disk")
    (disk / "filler").write_bytes(bytes(4096))
    (disk / "state").touch()
    with no_loss(lab.n1, lab.n2, STAYING):
        ca.revoke(PE2, GOES)
        wait_until_stopped(lab)
        lab.pe1.daemon.wait_for_log("No space left on device")
        assert [file.name for file in disk.iterdir()] == ["filler"]
        (disk / "filler").unlink()
        ca.sign(PE2, GOES)
        wait_for((disk / "state").exists, "a save")
    assert lab.pe1.daemon.log().count("are not saved") == 1


def test_a_control_client_stops_reading(lab, ca):
    start(lab, trusting(ca), trusting(ca))
    with socket.socket(socket.AF_UNIX) as client, client.makefile() as stream:
        client.settimeout(60)
        client.connect(str(lab.pe1.control.socket))
        client.sendall(b'{"version": 1, "command": "trace", "bytes": true}\n')
        assert "watching" in stream.readline()
        check_tcp(lab.n1, lab.n2, STAYING, size=12_000_000)
        ca.revoke(PE2, GOES)
        wait_until_stopped(lab)
        assert any('"missed":0}' not in line for line in stream)


def test_the_clock_jumps_ahead_and_back(ca, tmp_path, stack, idle_pe):
    cache = stack.enter_context(Validator(ca, tmp_path / "serve.log"))
    offset = tmp_path / "offset"

    def set_clock(text):
        (tmp_path / "staged").write_text(text)
        (tmp_path / "staged").replace(offset)

    set_clock("+0")
    faked = {
        "LD_PRELOAD": str(next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_CACHE_DURATION": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    pe = idle_pe(table("rpki", caches=[cache.address()]), env=faked)
    rules = installed(pe)
    set_clock("+30d")
    wait_for_rules(pe)
    set_clock("+0")
    wait_for_rules(pe, *rules)
    assert pe.daemon.log().count("3 authorisations have expired") == 1
