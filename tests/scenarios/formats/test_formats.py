"""What earlier releases stored must open for ever. docs/compatibility.md lists the formats.

release-0.1.tar.gz is what the programs of that release wrote, with the clock at 2024-01-01, and is
never made again: a new format gets an archive of its own. Its keys are for this test alone.

    ca/             a trust anchor with RRDP, and MOAs: renewed, fixed for 90 years, and revoked
    child/          a CA below it, which publishes in its trees, with a MOA and a ROA
    cache/          a validator's, after it fetched them
    authorisations  a PE's state file, written with the clock at 2100 so that it still holds
"""

import json
import re
import socket
import tarfile
from pathlib import Path

import pytest
from kit.pe import ADDRESSES, IDLE_PORT, Pe, table, trusting
from kit.process import wait_for
from kit.rpki import Ca, bindings, rpki

WRITTEN = "2024-01-01T12:00:00Z"
RENEWED = ("192.0.2.0/24", "2001:db8:100::/40")
FIXED = ("203.0.113.0/25", "2001:db8:300::/40")
OF_CHILD = ("198.51.100.0/24", "2001:db8:200::/40")


@pytest.fixture
def old(tmp_path):
    with tarfile.open(Path(__file__).with_name("release-0.1.tar.gz")) as archive:
        archive.extractall(tmp_path / "old")
    return tmp_path / "old"


@pytest.fixture
def pe(old):
    """With the old state file, and a cache that never answers."""
    with socket.create_server(("127.0.0.1", 0)) as silent:
        cache = f"127.0.0.1:{silent.getsockname()[1]}"
        config = table("rpki", caches=[cache], state_file=old / "authorisations")
        with Pe(old, ADDRESSES + config + IDLE_PORT) as made:
            yield made


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def validate(old, *options):
    return json.loads(rpki("validate", "--json", "--tal", old / "ca/ta.tal", *options).stdout)


def revoked_serials(ca):
    found = json.loads(rpki("inspect", "--json", *ca.glob("repository/**/*.crl")).stdout)
    return {entry["serial"] for crl in found for entry in crl["revoked"]}


def rrdp_position(ca):
    text = (ca / "rrdp/notification.xml").read_text()
    session, serial = re.search(r'session_id="(\S+)" serial="(\d+)"', text).groups()
    return session, int(serial)


def test_a_ca_goes_on_where_it_stopped(old):
    listed = json.loads(rpki("moa", "list", "--json", "--ca", old / "ca").stdout)
    assert {moa["ipv4"]: moa["renewed"] for moa in listed["moas"]} == {
        RENEWED[0]: True,
        FIXED[0]: False,
    }
    revoked, (session, serial) = revoked_serials(old / "ca"), rrdp_position(old / "ca")

    for name in ("ca", "child"):
        rpki("ca", "renew", "--ca", old / name)
    report = validate(old, "--repository", old / "ca/repository", "--strict")
    assert bindings(report) == {RENEWED, FIXED, OF_CHILD}
    assert [roa["asn"] for roa in report["roas"]] == [64500]
    assert revoked & revoked_serials(old / "ca"), "the revoked MOA has not expired yet"
    assert rrdp_position(old / "ca") == (session, serial + 2)


def test_a_cache_serves(old):
    report = validate(old, "--cache", old / "cache", "--offline", "--at", WRITTEN)
    assert bindings(report) == {RENEWED, FIXED, OF_CHILD}


def test_the_cache_of_a_later_release_is_left_alone(old):
    later = (old / "cache/format-1").rename(old / "cache/format-2")
    before = contents(later)
    ca = Ca(old / "unserved")
    done = rpki("validate", "--tal", ca.tal, "--cache", old / "cache", check=False)
    assert "this repository is not served" in done.stderr
    assert (old / "cache/format-1").is_dir()
    assert contents(later) == before


def test_saved_authorisations_are_used(pe):
    assert bindings({"moas": pe.start().show("moas")}) == {RENEWED, OF_CHILD}


@pytest.mark.parametrize(
    ("file", "before", "after", "cause"),
    [
        ("ca.json", b'"version": 1', b'"version": 2', "format 2, of a later release"),
        ("ca.json", b"}", b"", "error at line 8"),
        ("issued.bundle", b"bundle 1\n", b"bundle 2\n", "format 2, of a later release"),
        ("issued.bundle", b".moa", b".mob", "damaged"),
    ],
)
def test_a_later_or_damaged_ca_is_refused_and_kept(old, file, before, after, cause):
    path = old / "ca" / file
    path.write_bytes(path.read_bytes().replace(before, after, 1))
    kept = contents(old)
    done = rpki("ca", "renew", "--ca", old / "ca", check=False)
    assert done.returncode == 1
    assert re.search(f"{file}.* {cause}", done.stderr)
    assert contents(old) == kept


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        (b"authorisations 1\n", b"authorisations 2\n", "it is in format 2, of a later release"),
        (bytes([192, 0, 2, 0]), bytes([192, 0, 3, 0]), "it is cut short or damaged"),
    ],
)
def test_later_or_damaged_authorisations_are_refused_and_kept(old, pe, before, after, cause):
    state = old / "authorisations"
    state.write_bytes(kept := state.read_bytes().replace(before, after, 1))
    pe.configure(ADDRESSES + trusting(Ca(old / "empty"), state_file=state) + IDLE_PORT)
    assert cause in pe.start().daemon.log()
    assert "using the authorisations saved" not in pe.daemon.log()
    wait_for(state.exists, "the next save")
    assert (old / "authorisations.refused").read_bytes() == kept
