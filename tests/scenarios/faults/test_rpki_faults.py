"""Faults on the way of authorisations, from the repository to the table."""

import os
import signal
from pathlib import Path

import pytest
from control.common import PE1, PE2, PE3, A, C, child_of, fetching_validator, installed
from kit import rtr
from kit.clock import Clock
from kit.pe import table, trusting
from kit.process import run, wait_for
from kit.traffic import check_udp, open_socket
from scene import CORE_CACHE, FORBIDDEN, GOES, GOING, NEVER, STAYS


def test_the_probes_notice_a_packet_that_passes(scene):
    scene.start()
    with pytest.raises(AssertionError, match="unauthorised packets reached"), scene.probing():
        scene.ca.sign(PE2, NEVER)
        wait_for(lambda: scene.forwards(FORBIDDEN), "the rule")


def test_the_validator_is_killed_and_then_hangs(scene):
    scene.start()
    with scene.traffic():
        os.kill(child_of(scene.pe), signal.SIGKILL)
        scene.wait_for_log("validator is in use", count=2)
        os.kill(child_of(scene.pe), signal.SIGSTOP)
        scene.ca.revoke(PE2, GOES)
        scene.wait_for_log("does not answer", timeout=90)
        scene.wait_until_stopped()
    scene.expect_complaints("validator is down", "validator is down: the cache does not answer")


def test_half_an_answer_changes_nothing(scene):
    scene.start_cache()
    faulty = scene.network.enter_context(open_socket(scene.lab.pe1.node))
    faulty.bind(("127.0.0.1", 8324))
    scene.start(table("rpki", caches=["127.0.0.1:8324", CORE_CACHE]))
    before = installed(scene.pe)

    def reply(data):
        link = faulty.accept()[0]
        link.recv(100)
        link.sendall(data)
        return link

    faulty.listen()
    with scene.traffic():
        reply(rtr.answer(rtr.moa(PE2, NEVER))[:-1]).close()
        scene.wait_for_log("the peer closed the connection")
        assert installed(scene.pe) == before
        scene.network.enter_context(reply(rtr.answer(rtr.moa(PE1, A), rtr.moa(PE2, STAYS))))
        scene.wait_until_stopped()
    scene.expect_complaints()  # It had been down from the start.
    assert scene.pe.daemon.log().count("stays down: the peer closed the connection") == 1


def test_the_cache_restarts(scene):
    cache = scene.start_cache()
    scene.start(table("rpki", caches=[CORE_CACHE]))
    with scene.traffic():
        cache.kill()
        wait_for(lambda: scene.pe.status()["rpki"]["sources"][0]["failures"] > 1, "a retry")
        scene.ca.revoke(PE2, GOES)
        scene.start_cache("second")
        scene.wait_until_stopped()
    scene.expect_complaints("8324 is down")


def test_the_repository_is_down_past_an_expiry(scene):
    served = scene.directory / "served"
    served.mkdir()
    ca = fetching_validator(scene.lab, served, scene.network, (PE1, A), (PE2, STAYS), (PE2, GOES))
    scene.start(table("rpki", caches=[CORE_CACHE]))
    with scene.traffic():
        ca.sign(PE2, GOES, valid_for=8)
        soon = scene.pe.status()["time"] + 8
        wait_for(lambda: scene.pe.status()["rpki"]["next_expiry"] <= soon, "the short MOA")
        ca.web.up = False
        assert scene.forwards(GOING)
        scene.wait_until_stopped()
    scene.expect_complaints("1 authorisations have expired")
    assert (served / "serve.log").read_text().count("notification.xml: not fetched") == 1


def test_the_clock_jumps_ahead_and_back(scene):
    scene.ca.revoke(PE2, GOES)
    scene.ca.sign(PE2, GOES, valid_for="1d")
    scene.start_cache()
    clock = Clock(scene.directory)
    scene.start(table("rpki", caches=[CORE_CACHE]), env=clock.env)
    with scene.traffic():
        clock.set("+2d")
        scene.wait_until_stopped()
    del scene.probes[-2:]
    with scene.traffic():
        clock.set("+0")
        scene.wait_for_log("jumped back")
        scene.ca.roa(64500, A)  # Any news has the PE ask before its next refresh.
        check_udp(scene.lab.n1, scene.lab.n2, GOING)
    scene.expect_complaints(
        "clock has jumped ahead", "1 authorisations have expired", "jumped back"
    )


def test_the_table_is_full(scene):
    scene.start(trusting(scene.ca, max_authorisations=4))
    extra = "10.0.0.0/8"
    with scene.traffic():
        scene.ca.sign(PE3, extra, "11.0.0.0/8")
        scene.wait_for_log("table is full")
        assert len(installed(scene.pe)) == 4
        scene.revoke()
        scene.ca.revoke(PE3, "11.0.0.0/8")
        scene.wait_for_log("room for all again")
        wait_for(lambda: {(extra, PE3), (C, PE3)} <= scene.pe.states().keys(), "what was left out")
    scene.expect_complaints("the RPKI table is full: 2 records are left out")


def test_a_full_disk_leaves_no_revoked_moa_for_the_next_start(scene):
    folder = scene.directory / "disk"
    folder.mkdir()
    scene.start(trusting(scene.ca, state_file="disk/state"))
    # The daemon has a mount namespace of its own, which ends with it.
    pid = scene.pe.daemon.popen.pid
    wait_for((folder / "state").exists, "the first save")
    run("nsenter", "-t", pid, "-m", "mount", "-t", "tmpfs", "-o", "size=4k", "x", folder)
    disk = Path(f"/proc/{pid}/root{folder}")
    (disk / "filler").write_bytes(bytes(4096))
    (disk / "state").touch()
    with scene.traffic():
        scene.revoke()
        scene.wait_for_log("No space left on device")
        assert [file.name for file in disk.iterdir()] == ["filler"]
        (disk / "filler").unlink()
        scene.ca.revoke(PE3, C)
        wait_for((disk / "state").exists, "a save")
    scene.expect_complaints("are not saved: .*No space left on device")
