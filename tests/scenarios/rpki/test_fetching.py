"""Fetching by RRDP and rsync from servers of our own, which are made to misbehave."""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import threading

import pytest
from fetching import BOTH, ONLY_A, PE, A, B, command, fetch, newest, rewrite, sources, xml_requests
from kit.process import FOURMAP_RPKI, Process, run, wait_for
from kit.repositories import ServedCa
from kit.rpki import Ca, bindings, rpki


def test_rrdp_takes_a_snapshot_then_nothing_then_deltas(ca):
    for n in range(5):  # Deltas are kept only while they are smaller than the snapshot.
        ca.roa(n, A)
    assert fetch(ca) == (ONLY_A, "")
    assert xml_requests(ca) == ["notification", "snapshot"]
    assert fetch(ca) == (ONLY_A, "")
    assert ca.web.requests[-1] == ("notification.xml", 304)

    ca.sign(PE, B)
    ca.revoke(PE, A)
    assert fetch(ca) == ({(B, PE)}, "")
    assert xml_requests(ca) == ["notification", "delta", "delta"]
    assert ca.rsync.connections == 0


@pytest.mark.parametrize("left", ["as it is", "none", "an older one"])
def test_deltas_keep_count_of_a_repository(ca, tmp_path, left):
    """Release 0.1.0 writes no count, and leaves that of a later release behind."""
    for n in range(5):
        ca.roa(n, A)
    fetch(ca)
    [usage] = tmp_path.glob("cache/*/fetched/rrdp-*/usage")
    older = usage.read_text()
    ca.sign(PE, B)
    fetch(ca)
    if left == "none":
        usage.unlink()
    elif left == "an older one":
        usage.write_text(older)
    ca.revoke(PE, A)
    assert fetch(ca) == ({(B, PE)}, "")
    assert xml_requests(ca) == ["notification", "delta"]
    entries = list(usage.parent.glob("files/**/*"))
    size = sum(entry.stat().st_size for entry in entries if entry.is_file())
    assert usage.read_text().split()[2:] == [str(len(entries)), str(size)]


def test_a_notification_that_went_back_in_time_is_noticed_within_the_hour(ca, tmp_path):
    fetch(ca)
    ca.sign(PE, B)
    os.utime(ca.directory / "rrdp/notification.xml", (1, 1))
    assert fetch(ca)[0] == ONLY_A
    os.utime(next(tmp_path.glob("cache/*/fetched/rrdp-*/downloaded")), (1, 1))
    assert fetch(ca) == (BOTH, "")


def test_a_new_session_brings_a_snapshot(ca):
    fetch(ca)
    newest(ca, "snapshot").unlink()
    ca.sign(PE, B)
    assert len(list(ca.directory.glob("rrdp/*/"))) > 1
    assert fetch(ca) == (BOTH, "")
    assert xml_requests(ca) == ["notification", "snapshot"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda ca, delta: delta.unlink(), "HTTP status 404"),
        (lambda ca, delta: delta.write_text("x"), "differs from its hash"),
        (
            lambda ca, delta: rewrite(ca, delta, 'hash="[^"]*', 'hash="' + 64 * "0"),
            "not the object",
        ),
        (lambda ca, delta: rewrite(ca, delta, "</delta>", ""), "no element found"),
    ],
)
def test_a_bad_delta_falls_back_to_the_snapshot(ca, spoil, cause):
    fetch(ca)
    ca.sign(PE, B)
    spoil(ca, newest(ca, "delta"))
    found, findings = fetch(ca, "--no-rsync")
    assert found == BOTH and cause in findings
    assert xml_requests(ca) == ["notification", "delta", "snapshot"]


def test_a_delta_that_changes_afterwards_brings_a_snapshot(ca):
    fetch(ca)
    rewrite(ca, newest(ca, "delta"), "</delta>", " </delta>")
    found, findings = fetch(ca)
    assert found == ONLY_A and "has changed since it was applied" in findings
    assert xml_requests(ca) == ["notification", "snapshot"]


def test_rsync_stands_in_for_rrdp_and_follows_changes(ca):
    ca.web.up = False
    found, findings = fetch(ca)
    assert found == ONLY_A and "notification.xml: not fetched" in findings
    ca.sign(PE, B)
    ca.revoke(PE, A)
    assert fetch(ca, "--no-rrdp") == ({(B, PE)}, "")


def test_an_untrusted_web_server_is_not_used(ca, tmp_path):
    options = ["--tal", ca.tal, "--cache", tmp_path / "cache", "--no-rsync"]
    done = rpki("validate", *options, check=False)
    assert done.returncode == 1 and "certificate" in done.stderr and ca.web.requests == []


def test_other_origins_are_not_followed(ca, tmp_path):
    def redirect_to(location):
        def intercept(request):
            if request.path == "/notification.xml":
                request.send_response(302)
                request.send_header("Location", location)
                request.send_header("Content-Length", "0")
                request.end_headers()
                return True

        return intercept

    with ServedCa(tmp_path / "other") as other:
        ca.web.intercept = redirect_to(f"https://{other.web.address}/notification.xml")
        assert "redirects to another origin" in fetch(ca, "--no-rsync")[1]
        ca.web.intercept = redirect_to("/notification.xml")
        assert "redirects more than" in fetch(ca, "--no-rsync")[1]

        ca.web.intercept = redirect_to("/moved.xml")
        text = (ca.directory / "rrdp/notification.xml").read_text()
        (ca.directory / "rrdp/moved.xml").write_text(
            text.replace(ca.web.address, other.web.address)
        )
        assert "not of the notification's origin" in fetch(ca, "--no-rsync")[1]
        (ca.directory / "rrdp/moved.xml").write_text(text)
        assert fetch(ca, "--no-rsync") == (ONLY_A, "")
        assert other.web.requests == []


def test_no_uri_and_no_link_leads_out_of_the_cache(ca, tmp_path):
    escape = '<publish uri="rsync://h/m/' + 8 * "../" + 'escaped.roa">AAAA</publish></snapshot>'
    rewrite(ca, newest(ca, "snapshot"), "</snapshot>", escape)
    (next(ca.repository.glob("*/repo")) / "link.roa").symlink_to(ca.directory / "ca.json")
    found, findings = fetch(ca)
    assert found == ONLY_A and "'..' segment" in findings
    assert [*tmp_path.rglob("escaped.roa"), *(tmp_path / "cache").rglob("link.roa")] == []


def test_the_last_good_copy_serves_until_it_expires(ca, tmp_path):
    shutil.copytree(ca.repository, tmp_path / "older")
    moa = ca.sign(PE, B)
    assert fetch(ca, "--no-rrdp") == (BOTH, "")

    def expect_kept(cause, *arguments):
        found, findings = fetch(ca, *arguments)
        assert found == BOTH and cause in findings and "the last good copy serves" in findings

    moa.write_bytes(b"damaged")
    expect_kept("differs from its hash", "--no-rrdp")
    moa.unlink()
    expect_kept(f"the manifest lists {moa.name}", "--no-rrdp")
    shutil.copytree(tmp_path / "older", ca.repository, dirs_exist_ok=True)
    expect_kept("is not newer", "--no-rrdp")
    ca.web.up = ca.rsync.up = False
    expect_kept("not fetched")
    assert fetch(ca, "--at", ca.validate()["time"] + 8 * 86400)[0] == set()
    expect_kept("fetching is switched off", "--offline")


@pytest.mark.parametrize("protocol_off", ["--no-rsync", "--no-rrdp"])
def test_a_repository_past_a_limit_costs_only_itself(ca, tmp_path, protocol_off):
    with ServedCa(tmp_path / "huge", parent=ca) as huge:
        huge.sign(PE, B)
        for n in range(40):
            (next(huge.repository.glob("*/repo")) / f"{n}.roa").write_bytes(bytes(100_000))
        huge.do("ca", "renew")
        for limit, cause in [
            ("--max-repository-objects=20", "limit of 20 objects"),
            ("--max-repository-size=1", "larger than the limit"),
            ("--max-repositories=1", "limit of 1 repositories"),
        ]:
            found, findings = fetch(ca, protocol_off, limit)
            assert found == ONLY_A and cause in findings
        assert fetch(ca, protocol_off) == (BOTH, "")


@pytest.mark.parametrize(
    ("file", "cause"),
    [("notification.xml", "limit of 16777216 bytes"), ("snapshot.xml", "larger than the limit")],
)
def test_a_file_without_end_is_cut_off(ca, file, cause):
    def for_ever(request):
        if request.path.endswith(file):
            request.send_response(200)
            request.end_headers()
            while True:
                request.wfile.write(b" " * 65536)

    ca.web.intercept = for_ever
    found, findings = fetch(ca, "--max-repository-size=4")
    assert found == ONLY_A and cause in findings


@pytest.mark.parametrize(
    ("inside", "cause"),
    [
        (100_000 * '<publish uri="rsync://h/m/a.roa">', "nested too deeply"),
        ('<publish uri="' + 20_000_000 * "a", "larger than the limit"),
    ],
    ids=["nesting", "tag"],
)
def test_a_snapshot_past_a_limit_gives_way_to_rsync(ca, inside, cause):
    rewrite(ca, newest(ca, "snapshot"), "</snapshot>", inside + "</snapshot>")
    found, findings = fetch(ca)
    assert found == ONLY_A and cause in findings


def test_a_silent_repository_holds_up_no_other_and_meets_its_deadline(ca, tmp_path):
    with (
        ServedCa(tmp_path / "slow", parent=ca) as slow,
        ServedCa(tmp_path / "quick", parent=ca) as quick,
        ServedCa(tmp_path / "below", parent=quick) as below,
    ):
        below.sign(PE, B)
        released = threading.Event()
        slow.callback(released.set)
        slow.web.intercept = lambda request: released.wait() and False
        with Process(*command(ca), log=tmp_path / "log") as validator:
            wait_for(lambda: "snapshot" in xml_requests(below), "the fetch below the quick CA")
            assert validator.popen.poll() is None
            assert "in use" in run(*command(ca), check=False).stderr
            wait_for(lambda: fetch(ca, "--offline", check=False)[0] == BOTH, "the good copies")

        slow.rsync.finish_request = lambda *_: released.wait()
        found, findings = fetch(ca, "--fetch-timeout", "2s")
        assert found == BOTH
        for server in (slow.web, slow.rsync):
            assert re.search(f"{server.address}.*not fetched: .*(longer than|timeout)", findings)


def test_a_server_passes_a_revocation_on_while_another_repository_hangs(ca, tmp_path):
    with ServedCa(tmp_path / "slow", parent=ca) as slow:
        slow.sign(PE, B)
        serve = ["serve", "--listen", "127.0.0.1:0", "--fetch-patience", "2s"]
        with Process(FOURMAP_RPKI, *serve, *sources(ca), log=tmp_path / "log") as server:
            server.wait_for_log(": 2 authorisations")
            released = threading.Event()
            slow.callback(released.set)
            slow.web.intercept = lambda request: released.wait() and False
            slow.sign(PE, "10.0.0.0/8", "11.0.0.0/8")
            ca.revoke(PE, A)
            server.popen.send_signal(signal.SIGHUP)
            server.wait_for_log(": 1 authorisations")
            released.set()
            server.wait_for_log(": 3 authorisations")


def test_several_tals_add_up_and_one_that_fails_is_named(ca, tmp_path):
    unserved = Ca(tmp_path / "unserved").tal.rename(tmp_path / "unserved.tal")
    with ServedCa(tmp_path / "second") as second:
        second.sign(PE, B)
        assert fetch(ca, "--tal", second.tal) == (BOTH, "")
        done = run(*command(ca, "--tal", second.tal, "--tal", unserved), check=False)
    assert bindings(json.loads(done.stdout)) == BOTH and done.returncode == 1
    assert "TAL 'unserved'" in done.stderr and "--repository" in done.stderr


def test_a_kill_at_any_moment_leaves_a_cache_that_serves(ca, tmp_path):
    fetch(ca)
    for n in range(200):
        (next(ca.repository.glob("*/repo")) / f"{n}.xyz").write_bytes(os.urandom(1000))
    ca.sign(PE, B)
    shutil.copytree(tmp_path / "cache", tmp_path / "before")
    chance = random.Random(9)
    for _ in range(8):
        shutil.rmtree(tmp_path / "cache")
        shutil.copytree(tmp_path / "before", tmp_path / "cache")
        ca.web.requests.clear()
        with subprocess.Popen(command(ca), stdout=subprocess.DEVNULL) as validator:
            while len(xml_requests(ca)) < 2 and validator.poll() is None:
                threading.Event().wait(0.001)
            threading.Event().wait(chance.uniform(0, 0.04))
            validator.kill()
        assert fetch(ca, "--offline")[0] in (ONLY_A, BOTH)
        assert fetch(ca, "--no-rsync")[0] == BOTH


def test_a_full_disk_keeps_the_last_good_copy(ca, tmp_path):
    if os.geteuid() != 0:
        pytest.skip("mounting a small file system needs root")
    (tmp_path / "cache").mkdir()
    mount = 'mount -t tmpfs -o size=256k none "$0" && echo mounted && exec sleep 600'
    with Process(
        "unshare", "-m", "sh", "-c", mount, tmp_path / "cache", log=tmp_path / "log"
    ) as ns:
        ns.wait_for_log("mounted")
        inside = ["nsenter", "-m", "-t", ns.popen.pid]
        filler = tmp_path / "cache/filler"
        assert bindings(json.loads(run(*inside, *command(ca)).stdout)) == ONLY_A
        ca.sign(PE, B)
        for free_pages in (0, 2, 4, 6):
            run(*inside, "dd", "if=/dev/zero", f"of={filler}", "bs=4k", check=False)
            run(*inside, "truncate", f"--size=-{4 * free_pages}K", filler)
            output = run(*inside, *command(ca)).stdout
            assert bindings(json.loads(output)) in (ONLY_A, BOTH)
            assert free_pages > 0 or "No space left" in output
        run(*inside, "rm", filler)
        assert bindings(json.loads(run(*inside, *command(ca)).stdout)) == BOTH
