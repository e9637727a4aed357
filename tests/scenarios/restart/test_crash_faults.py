"""Saved paths that are old, cut short or damaged, and a disk that is full."""

import os
import struct
import time
from pathlib import Path

import pytest
from bgp import wire
from bgp.rig import OTHER
from crash import FIRST, PE, PEER, SECOND, UNSIGNED, Crash, announcement, wait_until_saved
from kit import rtr
from kit.clock import Clock
from kit.process import run, wait_for

SAVED = {FIRST: "installed", SECOND: "installed", UNSIGNED: "not-found"}


@pytest.fixture
def crash(network):
    return Crash(network)


def test_a_withdrawal_is_saved_and_a_torn_one_is_not(crash):
    crash.learn(crash.config())
    size = crash.journal.stat().st_size
    crash.speaker.send(wire.withdraw(wire.rule(SECOND, OTHER)))
    gone = wire.prefix(SECOND) + bytes(4)
    wait_for(lambda: crash.journal.read_bytes()[size:].endswith(gone), "the withdrawal")
    crash.pe.daemon.kill()
    whole = crash.journal.read_bytes()
    for contents, blocks in ((whole, {FIRST, UNSIGNED}), (whole[:-1], SAVED.keys())):
        crash.journal.write_bytes(contents)
        crash.pe.start(crash.config())
        assert crash.rules().keys() == blocks
        crash.pe.daemon.kill()


def test_a_moa_that_has_expired_meanwhile_carries_nothing(crash):
    clock = Clock(crash.state.parent)
    config = crash.config(restart_time=4000)
    crash.pe.start(config, wait=False)
    lasting = rtr.moa(OTHER, SECOND)
    ending = lasting[:12] + struct.pack("!Q", int(time.time()) + 1000) + lasting[20:]
    crash.answer(rtr.moa(OTHER, FIRST), ending)
    crash.connect().send(announcement(FIRST, SECOND))
    wait_until_saved(crash.journal, FIRST, SECOND)
    wait_for(crash.state.exists, "the state file")
    assert crash.rules()[SECOND] == "installed"
    crash.pe.daemon.kill()
    clock.set("+2000")
    crash.pe.start(config, env=clock.env | {"NO_FAKE_STAT": "1"})
    assert crash.rules() == {FIRST: "installed", SECOND: "not-found"}


def test_paths_end_with_the_restart_time(crash):
    crash.learn(crash.config())
    crash.pe.daemon.kill()
    saved = crash.journal.read_bytes()
    for age, expected in ((60, SAVED), (130, {}), (-3600, {})):
        crash.journal.write_bytes(saved)
        os.utime(crash.journal, (time.time() - age,) * 2)
        crash.pe.start(crash.config())
        assert crash.rules() == expected
        crash.pe.daemon.kill()
    assert "is in the future" in crash.pe.daemon.log()

    crash.journal.write_bytes(saved)
    crash.pe.start(crash.config(restart_time=2))
    wait_for(lambda: not crash.rules(), "the stale rules to go")


def test_the_time_of_an_idle_journal_is_renewed(crash):
    crash.learn(crash.config())
    os.utime(crash.journal, (1000, 1000))
    wait_for(lambda: crash.journal.stat().st_mtime > 1000, "the renewal")


def test_the_restarted_speaker_says_so_and_its_end_of_rib_waits_for_the_peers(crash):
    config = crash.config(graceful_restart="full", families=["4map6"])
    crash.learn(config)
    crash.pe.daemon.kill()
    crash.pe.start(config)
    speaker = wire.Speaker.connect(crash.far, PE, PEER)
    speaker.send(wire.open_message(64501, more=bytes.fromhex("4002 0078")))
    # RFC 4724 section 3: Restart State, 120 s, and Forwarding State for 4map6.
    assert bytes.fromhex("4006 8078 0002f1 80") in speaker.expect(wire.OPEN)
    speaker.expect(wire.KEEPALIVE)
    speaker.send(wire.message(wire.KEEPALIVE))
    speaker.socket.settimeout(2)
    with pytest.raises(TimeoutError):
        speaker.read()
    speaker.socket.settimeout(30)
    speaker.send(wire.END_OF_RULES)
    assert speaker.expect(wire.UPDATE) == wire.END_OF_RULES


def test_a_full_disk_leaves_no_withdrawn_path_for_the_next_start(crash):
    folder = crash.state.parent / "disk"
    folder.mkdir()
    crash.state, crash.journal = folder / "state", folder / "state.paths"
    # The daemon has a mount namespace of its own, which ends with it.
    crash.pe.start(crash.config(), wait=False)
    wait_for(crash.journal.exists, "the first save")
    pid = crash.pe.daemon.popen.pid
    run("nsenter", "-t", pid, "-m", "mount", "-t", "tmpfs", "-o", "size=16k", "x", folder)
    disk = Path(f"/proc/{pid}/root{folder}")
    crash.state = folder / "other"
    crash.answer(rtr.moa(OTHER, FIRST))
    crash.pe.daemon.wait_for_log("is ready")
    crash.pe.reload(crash.config())
    journal = disk / "other.paths"
    speaker = crash.connect()
    speaker.send(announcement(FIRST))
    wait_until_saved(journal, FIRST)

    many = [f"10.{high}.{low}.0/24" for high in range(8) for low in range(250)]
    speaker.send(b"".join(announcement(*many[at : at + 250]) for at in range(0, len(many), 250)))
    crash.pe.daemon.wait_for_log("the BGP paths are not saved")
    wait_for(lambda: not list(disk.glob("*.paths*")), "the journal to go")
    assert "No space left on device" in crash.pe.daemon.log()
    speaker.socket.close()
    crash.pe.daemon.wait_for_log("the BGP paths are saved again")
    assert crash.pe.daemon.log().count("the BGP paths are not saved") == 1
