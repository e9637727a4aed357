"""Whom the validator runs as when root starts it, and that root's files stay usable."""

import json
import os
import pwd
import re
import shutil
import signal
import stat
from pathlib import Path

import pytest
from fetching import BOTH, ONLY_A, PE, B, command, fetch, sources
from kit.process import FOURMAP_RPKI, Process, run, wait_for
from kit.rpki import DEFAULT_UID, bindings

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="changing users needs root")

DAEMON = pwd.getpwnam("daemon").pw_uid
ANY_PORT = "--listen=127.0.0.1:0"


def identity(pid):
    """All of a process's user IDs, whether it is in root's group, and its capabilities."""
    text = Path(f"/proc/{pid}/status").read_text()
    status = dict(re.findall(r"^(\w+):\t(.*)", text, re.MULTILINE))
    groups = status["Gid"].split() + status["Groups"].split()
    return set(map(int, status["Uid"].split())), "0" in groups, int(status["CapPrm"], 16)


def children(pid):
    return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


def owners(folder):
    return {path.lstat().st_uid for path in (folder, *folder.rglob("*"))}


def identity_while_fetching(ca, *words):
    seen = []
    ca.web.intercept = lambda _: seen.append(identity(wait_for(lambda: started, "a start")[0]))
    started = []
    with Process(FOURMAP_RPKI, *words, *sources(ca), log=ca.directory.parent / "log") as program:
        started.append(program.popen.pid)
        return wait_for(lambda: seen, "a request")[0]


@pytest.mark.parametrize("words", [["validate"], ["explain", B, PE], ["serve", ANY_PORT]])
def test_nothing_is_fetched_as_root(ca, words):
    assert identity_while_fetching(ca, *words) == ({DEFAULT_UID}, False, 0)


def test_a_user_may_be_named_even_root(ca, tmp_path):
    assert identity_while_fetching(ca, "validate", "--user=root") == ({0}, True, 0)
    assert identity_while_fetching(ca, "validate", "--user=daemon") == ({DAEMON}, False, 0)
    ca.web.intercept = lambda _: False
    ca.sign(PE, B)
    assert fetch(ca, "--user=root") == (BOTH, "")


@pytest.mark.parametrize("protocol_off", ["--no-rrdp", "--no-rsync"])
def test_roots_cache_changes_hands_whole(ca, tmp_path, protocol_off):
    cache = tmp_path / "cache"
    assert fetch(ca, protocol_off, "--user=root") == (ONLY_A, "")
    run("chmod", "-R", "go=", cache)
    assert fetch(ca, "--offline")[0] == ONLY_A
    assert owners(cache) == {0}, "a run that fetches nothing changes nothing"

    ca.web.up = ca.rsync.up = False
    assert fetch(ca, protocol_off)[0] == ONLY_A
    assert owners(cache / "format-1") == {DEFAULT_UID}
    assert (cache.stat().st_uid, stat.S_IMODE(cache.stat().st_mode)) == (0, 0o700)
    ca.web.up = ca.rsync.up = True
    ca.sign(PE, B)
    assert fetch(ca, protocol_off) == (BOTH, "")


def test_the_cache_of_another_user_stays_theirs(ca, tmp_path):
    (tmp_path / "cache").mkdir()
    shutil.chown(tmp_path / "cache", "daemon")
    assert fetch(ca) == (ONLY_A, "")
    assert owners(tmp_path / "cache") == {DAEMON}


def test_links_in_the_cache_give_nothing_away(ca, tmp_path):
    fetch(ca)
    folder, outside = tmp_path / "cache/format-1", tmp_path / "outside"
    outside.mkdir()
    for name in "linked", "twice", "moved":
        (outside / name).write_text("root's")
    (folder / "directory").symlink_to(outside)
    (folder / "file").symlink_to(outside / "linked")
    (folder / "twice").hardlink_to(outside / "twice")
    (outside / "moved").rename(folder / "moved").chmod(0o600)
    assert fetch(ca) == (ONLY_A, "")
    assert owners(outside) == owners(folder / "moved") == {0}

    shutil.rmtree(folder)
    folder.symlink_to(outside)
    shutil.chown(folder.parent, "daemon")
    assert "Permission denied" in run(*command(ca), check=False).stderr
    assert owners(outside) == {0}


def test_a_server_that_runs_as_root_keeps_its_cache(ca, tmp_path):
    words = "serve", ANY_PORT, "--user=root", *sources(ca)
    with Process(FOURMAP_RPKI, *words, log=tmp_path / "log") as server:
        server.wait_for_log("1 authorisations")
        assert run(*command(ca), check=False).returncode == 1
        assert owners(tmp_path / "cache") == {0}


def test_a_private_repository_is_followed_when_it_is_replaced(ca, tmp_path):
    def publish(name):
        run("chmod", "-R", "go=", shutil.copytree(ca.repository, tmp_path / name))
        (tmp_path / "next").symlink_to(name)
        (tmp_path / "next").replace(tmp_path / "current")

    publish("first")
    words = "serve", ANY_PORT, "--tal", ca.tal, "--repository", tmp_path / "current"
    with Process(FOURMAP_RPKI, *words, log=tmp_path / "log") as server:
        server.wait_for_log("1 authorisations")
        (reader,) = children(server.popen.pid)
        assert identity(server.popen.pid) == ({DEFAULT_UID}, False, 0)
        assert identity(reader) == ({DEFAULT_UID}, False, 1 << 2)  # CAP_DAC_READ_SEARCH
        os.kill(int(reader), signal.SIGHUP)
        ca.sign(PE, B)
        publish("second")
        server.wait_for_log("2 authorisations")
        os.kill(int(reader), signal.SIGKILL)
        assert server.popen.wait(timeout=30) == 1, "it could see no revocation any more"


def test_a_tal_may_be_roots_pipe(ca):
    words = "validate", "--json", "--tal=/dev/stdin", "--repository", ca.repository
    report = run(FOURMAP_RPKI, *words, input=Path(ca.tal).read_text()).stdout
    assert bindings(json.loads(report)) == ONLY_A


def test_inspect_reads_as_root_and_parses_as_another(ca, tmp_path):
    moa, trace = ca.sign(PE, B), tmp_path / "trace"
    moa.chmod(0o600)
    assert B in run("strace", "-o", trace, "-e", "setresuid", FOURMAP_RPKI, "inspect", moa).stdout
    assert re.search(rf"setresuid\({DEFAULT_UID}, .* = 0", trace.read_text())


@pytest.mark.parametrize("lacking", ["setuid", "chown"])
def test_root_that_cannot_be_given_up_still_works_and_warns(ca, tmp_path, lacking):
    done = run("setpriv", f"--bounding-set=-{lacking}", *command(ca))
    assert bindings(json.loads(done.stdout)) == ONLY_A
    assert "parsed as root" in done.stderr
    assert owners(tmp_path / "cache") == {0}
