"""A fetch that goes wrong in part still passes on the revocations that arrived."""

import os
import select
import shutil
import socket
import subprocess
import threading

import pytest
from fetching import BOTH, ONLY_A, PE, A, B, fetch, newest, rewrite, xml_requests

# All that rsync(1) lists under EXIT VALUES, but for 0.
EXIT_CODES = [1, 2, 3, 4, 5, 10, 11, 12, 13, 14, 15, 16, 19, 20, 21, 22, 23, 24, 25, 30, 35]


def module_of(ca):
    return next(ca.repository.glob("*/repo"))


def revoke_behind_a_warm_cache(ca, protocol_off):
    moa = ca.sign(PE, B)
    assert fetch(ca, protocol_off) == (BOTH, "")
    ca.revoke(PE, B)
    return moa


@pytest.mark.parametrize("make", [os.mkdir, os.mknod], ids=["directory", "file"])
def test_rsync_goes_on_past_what_the_server_cannot_read(ca, tmp_path, make):
    if os.geteuid() == 0:
        ca.rsync.prefix = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"]
    moa = revoke_behind_a_warm_cache(ca, "--no-rrdp")
    make(module_of(ca) / ("lost+found" if make is os.mkdir else "secret.roa"), 0)
    found, findings = fetch(ca, "--no-rrdp")
    assert found == ONLY_A
    assert "exit code 23" in findings and "Permission denied" in findings
    assert list((tmp_path / "cache").rglob(moa.name)) == [], "withdrawn files must not pile up"


def relay_first_megabyte(ca, then):
    """Has the rsync daemon send through a relay, which stops there and calls `then`."""

    def relay(client, _):
        ours, theirs = socket.socketpair()
        with theirs:
            daemon = subprocess.Popen(ca.rsync.command(), stdin=theirs, stdout=theirs)
        with daemon, ours:
            sent = 0
            while sent < 1 << 20:
                source = select.select([client, ours], [], [])[0][0]
                if not (data := source.recv(65536)):
                    return
                (ours if source is client else client).sendall(data)
                sent += len(data)
            then()

    ca.rsync.finish_request = relay


@pytest.mark.parametrize("fault", ["hang-up", "stall"])
def test_a_transfer_that_breaks_off_counts_as_far_as_it_came(ca, fault):
    revoke_behind_a_warm_cache(ca, "--no-rrdp")
    (module_of(ca) / "zz").mkdir()  # Sent last.
    (module_of(ca) / "zz/large.roa").write_bytes(os.urandom(2 << 20))
    released = threading.Event()
    ca.callback(released.set)
    relay_first_megabyte(ca, released.wait if fault == "stall" else lambda: None)
    found, findings = fetch(ca, "--no-rrdp", "--fetch-timeout", 4 if fault == "stall" else 60)
    assert found == ONLY_A and "fetched in part" in findings


def test_no_exit_code_of_rsync_discards_what_arrived(ca, tmp_path, public):
    revoke_behind_a_warm_cache(ca, "--no-rrdp")
    shutil.copytree(tmp_path / "cache", tmp_path / "warm")
    # The trust anchor comes by HTTPS, and the repository by rsync.
    (ca.directory / "rrdp/notification.xml").unlink()
    wrapper = public / "rsync"
    path = os.environ | {"PATH": f"{wrapper.parent}:{os.environ['PATH']}"}
    endings = {f"exit {code}": f"exit code {code}" for code in EXIT_CODES}
    for ending, cause in (endings | {"kill -9 $$": "signal 9"}).items():
        wrapper.write_text(f'#!/bin/sh\n{shutil.which("rsync")} "$@"\n{ending}\n')
        wrapper.chmod(0o755)
        shutil.rmtree(tmp_path / "cache")
        shutil.copytree(tmp_path / "warm", tmp_path / "cache")
        found, findings = fetch(ca, env=path)
        assert found == ONLY_A, ending
        assert (cause in findings) == (ending != "exit 24"), "only vanished files are ordinary"


def test_an_old_rsync_copy_is_not_used_when_nothing_arrives(ca, tmp_path):
    revoke_behind_a_warm_cache(ca, "--no-rrdp")
    shutil.rmtree(tmp_path / "cache/format-1/good")
    (ca.directory / "rrdp/notification.xml").unlink()
    ca.rsync.config.write_text(ca.rsync.config.read_text().replace("[repo]", "[other]"))
    found, findings = fetch(ca)
    assert found == set() and "not fetched: @ERROR: Unknown module" in findings


def publish(path, text="AAAA"):
    return f'<publish uri="rsync://h/m/{path}">{text}</publish>'


def bad_elements(ca):
    """Each with what its warning says."""
    [point] = module_of(ca).glob("*/")
    uri = f"rsync://{point.relative_to(ca.repository)}"
    return [
        (publish("a.roa", "!!!!"), "not Base64"),
        (publish("a.roa", 400_000 * "AAAA"), "larger than the limit of 1048576 bytes"),
        (publish("a.roa", 5_000_000 * "AAAA"), "larger than the limit"),
        (publish("a.roa", "<b/>"), "nested"),
        ("<publish>AAAA</publish>", "lacks the attribute uri"),
        (publish("a b.roa"), "forbidden character"),
        (publish("müller.roa"), "forbidden character"),
        (publish("../a.roa"), "'..' segment"),
        (publish("a" * 1024), "than 1024 characters"),
        (publish("a/" * 32 + "a.roa"), "than 32 segments"),
        (publish("a" * 256 + ".roa"), "than 255 characters"),
        (publish("a/"), "names a directory"),
        (publish("a.roa") + publish("a.roa/b.roa"), "names a directory"),
        (f'<publish uri="{uri}">AAAA</publish>', "names a directory"),
    ]


@pytest.mark.parametrize("kind", ["snapshot", "delta"])
def test_a_bad_publish_costs_only_its_object(ca, tmp_path, kind):
    for n in range(5):  # Deltas are kept only while they are smaller than the snapshot.
        ca.roa(n, A)
    options = "--no-rsync", "--max-object-size=1"
    revoke_behind_a_warm_cache(ca, "--no-rsync")
    if kind == "snapshot":
        shutil.rmtree(tmp_path / "cache/format-1/fetched")
    directories = {ca.directory / "rrdp": tmp_path / "rrdp", tmp_path / "cache": tmp_path / "warm"}
    for original, copy in directories.items():
        shutil.copytree(original, copy)
    twice = [(2 * publish("a.roa"), "published twice")]
    bad_hash = [('<withdraw uri="rsync://h/m/a.roa" hash="0"/>', "is no SHA-256")]
    for element, cause in bad_elements(ca) + (twice if kind == "snapshot" else bad_hash):
        for original, copy in directories.items():
            shutil.rmtree(original)
            shutil.copytree(copy, original)
        rewrite(ca, newest(ca, kind), ">\n", ">" + element)
        found, findings = fetch(ca, *options)
        assert found == ONLY_A and cause in findings, element[:100]
        assert xml_requests(ca) == ["notification", kind]


def test_a_skipped_object_needs_no_snapshot_when_it_is_withdrawn(ca):
    large = module_of(ca) / "large.roa"
    large.write_bytes(bytes(3 << 20))
    ca.do("ca", "renew")
    found, findings = fetch(ca, "--no-rsync", "--max-object-size=1")
    assert found == ONLY_A and "large.roa" in findings
    large.unlink()
    (module_of(ca) / "other.roa").write_bytes(bytes(10))
    ca.sign(PE, B)
    assert fetch(ca, "--no-rsync", "--max-object-size=1") == (BOTH, "")
    assert "snapshot" not in xml_requests(ca)


def test_a_higher_limit_brings_the_objects_that_were_skipped(ca, tmp_path):
    (module_of(ca) / "large.roa").write_bytes(bytes(3 << 20))
    ca.do("ca", "renew")
    for limit, sizes in (1, [0]), (4, [3 << 20]):
        assert fetch(ca, "--no-rsync", f"--max-object-size={limit}")[0] == ONLY_A
        assert [file.stat().st_size for file in tmp_path.glob("cache/**/large.roa")] == sizes


def test_warnings_about_skipped_objects_are_bounded(ca):
    elements = "".join(publish(f"{n}.roa", "!") for n in range(1000))
    rewrite(ca, newest(ca, "snapshot"), ">\n", ">" + elements)
    found, findings = fetch(ca, "--no-rsync")
    assert found == ONLY_A and "990 more objects" in findings
    assert len(findings.splitlines()) == 11
