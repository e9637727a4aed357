"""The validator that fourmapd runs itself."""

import os
import pwd
import re
import shutil
import signal
import threading
from pathlib import Path

import pytest
from common import PE1, PE2, A, B, child_of, installed, wait_for_rules, write_capture
from kit.pe import ADDRESSES, IDLE_PORT, Pe, binding, table, trusting
from kit.process import FOURMAPD, run, wait_for
from kit.repositories import ServedCa
from kit.rpki import DEFAULT_UID

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="changing users needs root")


def status_of(pid):
    return dict(re.findall(r"(\w+):\s+(\S+)", Path(f"/proc/{pid}/status").read_text()))


def has_ended(pid):
    try:
        return status_of(pid)["State"] == "Z"
    except OSError:
        return True


def test_the_table_follows_the_repository(ca, idle_pe):
    pe = idle_pe(trusting(ca))
    assert installed(pe) == {(A, PE1)}
    ca.sign(PE2, B)
    wait_for_rules(pe, (A, PE1), (B, PE2))
    ca.revoke(PE1)
    wait_for_rules(pe, (B, PE2))


def test_it_has_no_privileges_and_none_of_our_descriptors(ca, idle_pe):
    child = child_of(idle_pe(trusting(ca)))
    status = status_of(child)
    assert (int(status["CapEff"], 16), int(status["CapPrm"], 16)) == (0, 0)
    assert int(status["Uid"]) == (os.geteuid() or DEFAULT_UID)
    assert status["NoNewPrivs"] == "1"
    assert not [fd for fd in Path(f"/proc/{child}/fd").iterdir() if "dpdk" in str(fd.resolve())]


@needs_root
@pytest.mark.parametrize("user", ["daemon", "root"])
def test_it_becomes_the_configured_user(ca, idle_pe, user):
    pe = idle_pe(trusting(ca, user=user))
    assert int(status_of(child_of(pe))["Uid"]) == pwd.getpwnam(user).pw_uid
    assert installed(pe) == {(A, PE1)}


@needs_root
def test_root_can_use_a_ca_in_the_private_folder_of_another(ca, idle_pe):
    shutil.chown(ca.directory, "nobody")
    ca.directory.chmod(0o700)
    assert installed(idle_pe(trusting(ca))) == {(A, PE1)}


def test_it_is_started_again_and_never_outlives_the_daemon(ca, idle_pe):
    pe = idle_pe(trusting(ca))
    os.kill(child_of(pe), signal.SIGKILL)
    pe.daemon.wait_for_log("validator is down")
    assert installed(pe) == {(A, PE1)}
    ca.sign(PE2, B)
    wait_for_rules(pe, (A, PE1), (B, PE2))
    child = child_of(pe)
    pe.daemon.kill()
    wait_for(lambda: has_ended(child), "the orphan's end")


def test_a_first_fetch_that_gets_nothing_revokes_nothing(tmp_path, idle_pe, stack):
    ca = stack.enter_context(ServedCa(tmp_path / "ca"))
    ca.sign(PE1, A)
    cache = tmp_path / "cache"
    keys = {"cache_directory": cache, "https_ca_file": ca.tls_certificate, "state_file": "state"}
    config = table("rpki", tals=[ca.tal], **keys)
    assert idle_pe(config).daemon.stop() == 0
    shutil.rmtree(cache)
    ca.web.up = ca.rsync.up = False
    pe = idle_pe(config, "again")
    pe.daemon.wait_for_log("validator is down")
    assert installed(pe) == {(A, PE1)}


def test_a_silent_repository_is_given_up_after_the_configured_time(tmp_path, idle_pe, stack):
    ca = stack.enter_context(ServedCa(tmp_path / "ca"))
    released = threading.Event()
    ca.callback(released.set)
    ca.web.intercept = lambda request: released.wait() and False
    ca.rsync.finish_request = lambda *_: released.wait()
    keys = {"cache_directory": tmp_path / "cache", "https_ca_file": ca.tls_certificate}
    config = table("rpki", tals=[ca.tal], fetch_timeout_seconds=1, **keys)
    pe = stack.enter_context(Pe(tmp_path, ADDRESSES + config + IDLE_PORT)).start(wait=False)
    pe.daemon.wait_for_log("could not be fetched")
    assert re.search("longer than the limit of 1 s|timeout", pe.daemon.log())


def test_a_replay_names_a_missing_tal(tmp_path):
    pe = Pe(tmp_path, ADDRESSES + table("rpki", tals=["gone.tal"], repository="."))
    capture = write_capture(tmp_path / "in.pcap", [])
    done = run(FOURMAPD, "--config", pe.path, "--replay", capture, check=False)
    assert done.returncode == 1
    assert "gone.tal: No such file" in done.stderr


def test_a_replay_says_why_rules_carry_nothing(ca, tmp_path):
    ca.sign(PE2, B)
    rules = binding("local", PE1, A) + binding("rule", PE1, B) + binding("rule", PE2, "11.0.0.0/8")
    pe = Pe(tmp_path, ADDRESSES + trusting(ca, derive_rules=False) + rules)
    pairs = [("192.0.2.9", "198.51.100.9"), ("192.0.2.9", "11.0.0.9")]
    capture = write_capture(tmp_path / "in.pcap", pairs)
    report = pe.replay(capture)
    assert (report["forwarded"], report["dropped"]) == ({}, {"no-rule": 2})
    rejected = {rule["ipv4"]: rule["state"] for rule in report["rejected_rules"]}
    assert rejected == {B: "invalid", "11.0.0.0/8": "not-found"}
    text = run(FOURMAPD, "--config", pe.path, "--replay", capture).stdout
    traced = run(FOURMAPD, "--config", pe.path, "--replay", capture, "--trace").stdout
    assert "2 dropped: no-rule" in traced
    assert "192.0.2.9 > 11.0.0.9, udp, ports 49152 > 7" in traced
    assert "No usable rule covers" in text
    assert f"{B} under {PE1} (static) is invalid" in text
