"""A run takes time, and each object is validated at the time when it has arrived."""

import json
import time

import pytest
from fetching import BOTH, ONLY_A, PE, A, B, sources
from kit.clock import Clock
from kit.process import FOURMAP_RPKI, run
from kit.repositories import ServedCa
from kit.rpki import bindings, rpki

LATER = "+500"  # More than the 300 seconds by which our CA dates its objects back.


@pytest.fixture
def clock(tmp_path):
    return Clock(tmp_path)


def on_request(ca, suffix, action):
    """Runs `action` before the web server answers for a file."""
    ca.web.intercept = lambda request: request.path.endswith(suffix) and action() and False


def validate(ca, clock, *arguments):
    options = "--json", "--no-rsync", *sources(ca), *arguments
    # A parent that stays root can remove libfaketime's shared memory.
    return json.loads(run("timeout", 120, FOURMAP_RPKI, "validate", *options, env=clock.env).stdout)


def test_all_that_is_issued_before_its_fetch_is_accepted(ca, clock, tmp_path):
    def issue():
        clock.set(LATER)
        child = tmp_path / "child"
        rpki("ca", "init", child, "--parent", ca.directory, "--resources", B, env=clock.env)
        rpki("moa", "sign", "--ca", child, "--mapping-prefix", PE, "--ipv4", B, env=clock.env)
        ca.do("roa", "sign", "--asn", 64496, "--prefix", A, env=clock.env)

    on_request(ca, "notification.xml", issue)
    report = validate(ca, clock)
    assert report["rejected"] == report["warnings"] == []
    assert bindings(report) == BOTH and len(report["roas"]) == 1


def test_a_trust_anchor_that_is_renewed_before_its_fetch_is_accepted(ca, clock):
    on_request(ca, ".cer", lambda: clock.set(LATER) or ca.do("ca", "renew", "--all", env=clock.env))
    report = validate(ca, clock)
    assert report["rejected"] == [] and bindings(report) == ONLY_A


def test_a_given_time_does_not_move(ca, clock):
    def issue():
        clock.set(LATER)
        ca.do("ca", "renew", env=clock.env)

    on_request(ca, "notification.xml", issue)
    at = int(time.time())
    report = validate(ca, clock, "--at", at)
    assert report["time"] == at and bindings(report) == set()
    assert "not valid before" in report["rejected"][0]["reason"]


def test_what_expires_before_the_run_ends_is_left_out(ca, clock, tmp_path):
    with ServedCa(tmp_path / "child", parent=ca) as child:
        ca.sign(PE, B, valid_for="30m")
        ca.do("roa", "sign", "--asn", 64496, "--prefix", A, "--valid-for", "30m")
        on_request(child, "notification.xml", lambda: clock.set("+1h"))
        report = validate(ca, clock)
    assert bindings(report) == ONLY_A and report["roas"] == []
    assert ["expired during the run" in each["reason"] for each in report["warnings"]] == 2 * [True]
