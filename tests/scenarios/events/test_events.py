"""Large events in the control plane, on the rig of `scripts/bench --only control`.

No time is judged but the hold time. FOURMAP_EVENT_RULES sets the size of the table.
"""

import json
import os
import sys

import pytest
from kit.process import ROOT, run

RULES = os.environ.get("FOURMAP_EVENT_RULES", "20000")
EVENTS = (
    *("reflect-20", "ipv6-route", "neighbour", "reload", "reflect-200", "authorisations"),
    *("upstream", "carrier", "address", "customers", "restart"),
)


def benchmark(directory, *words):
    if os.geteuid() != 0:
        pytest.skip("network namespaces need root")
    command = sys.executable, "-B", "-m", "runner", *words, "--runs=1", "--json"
    environment = os.environ | {"PYTHONPATH": str(ROOT / "bench")}
    return json.loads(run(*command, "--output", directory, env=environment, timeout=1200).stdout)


def measure(directory, *names, rules=RULES, options=()):
    words = "--only=control", f"--events={','.join(names)}", f"--rules={rules}"
    return benchmark(directory, *words, *options)


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    return measure(tmp_path_factory.mktemp("events"), *EVENTS, "sigterm")["control"]["events"]


@pytest.mark.parametrize("name", EVENTS)
def test_a_peer_with_a_hold_time_of_three_seconds_survives(events, name):
    assert events[name]["session_ended_by"] is None
    assert events[name]["revocations"] >= 3


def test_no_event_is_taken_for_a_hang(events):
    assert [events[name]["hangs"] for name in EVENTS] == [0] * len(EVENTS)


def test_at_sigterm_that_peer_gets_a_cease_in_time(events):
    assert events["sigterm"]["session_ended_by"] == "notification 6/2"
    assert events["sigterm"]["exit_status"] == 0
    assert events["sigterm"]["routes_left"] == 0


def test_the_instruments_notice_a_daemon_that_is_stopped_for_four_seconds(tmp_path):
    report = measure(tmp_path, "frozen", rules=1000)
    frozen = report["control"]["events"]["frozen"]
    assert frozen["session_ended_by"] is not None
    assert frozen["stall_ms"] > 3000
    assert frozen["hangs"] == 1
    assert not report["targets"]["control-stall"]["cases"]["frozen"]["met"]


def test_each_comparison_with_bird_gives_its_ratios(tmp_path):
    targets = measure(tmp_path, "load-device", "load-xdp", "reflect-race", rules=2000)["targets"]
    loads = {"load-device", "load-xdp"}
    assert {name: set(target["cases"]) for name, target in targets.items()} == {
        "control-load-time": loads,
        "control-load-memory": loads,
        "control-reflection": {"reflect-race"},
    }


def test_a_dual_homed_customer_loses_packets_only_to_faults(tmp_path):
    """The benchmark fails by itself unless each event moves every flow to the other PE."""
    report = measure(tmp_path, "failover", rules=1000, options=["--blocks=200"])
    lost = {name: run["packets_lost"]["max"] for name, run in report["control"]["failover"].items()}
    assert set(lost) == {"link-down", "silent-path", "policy", "drain", "undrain"}
    assert lost["policy"] == lost["drain"] == lost["undrain"] == 0
    # No PE can notice silence at once, so this shows that the instruments see a loss.
    assert report["control"]["failover"]["silent-path"]["least_loss_ms"]["min"] > 0
    assert {name: set(target["cases"]) for name, target in report["targets"].items()} == {
        "control-link-down": {"link-down"},
        "control-silent-path": {"silent-path"},
        "control-maintenance": {"policy", "drain", "undrain"},
    }


def test_each_outage_is_held_against_its_target(tmp_path):
    """The benchmark fails by itself unless every flow arrives again after each event."""
    targets = benchmark(tmp_path, "--only=outage", "--rules=1000")["targets"]
    assert {name: set(target["cases"]) for name, target in targets.items()} == {
        "outage-changes": {"add-port", "remove-port", "add-vlan", "remove-vlan"},
        "outage-take-over": {"take-over-xdp", "take-over-memif"},
        "outage-crash": {"crash"},
        "outage-frozen": {"frozen"},
    }
    assert all(case["met"] for case in targets["outage-changes"]["cases"].values())
    # Neither can be free of loss, so this shows that the instruments see one.
    for name in ("crash", "frozen"):
        assert targets[f"outage-{name}"]["cases"][name]["min"] > 0
