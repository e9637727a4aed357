"""A few seconds of scripts/soak, and that its checks can fail."""

import os
from collections import Counter
from types import SimpleNamespace

import pytest
from kit.process import BUILD, ROOT, run
from soak import books
from soak.flows import CORE, CUSTOMER, Flow


def test_the_books_balance():
    if os.geteuid() != 0:
        pytest.skip("network namespaces need root")
    environment = os.environ | {"FOURMAP_BUILD": str(BUILD)}
    done = run(ROOT / "scripts/soak", "--minutes", 0.05, env=environment)
    assert "The books balance." in done.stdout


def test_a_lost_packet_a_leak_a_wrong_reason_and_growth_are_noticed():
    good = Flow("good", CUSTOMER, list, "encapsulated", CORE)
    bad = Flow("bad", CUSTOMER, list, "no-rule")

    def faults(arrived, reason="no-rule"):
        wire = SimpleNamespace(sent=Counter({good: 2, bad: 1}), arrived=Counter(arrived))
        fates = {"forwarded": {"encapsulated": 2}, "dropped": {reason: 1}}
        ports = [
            {"name": CUSTOMER, "rx_packets": 3, "tx_packets": 0},
            {"name": CORE, "rx_packets": 0, "tx_packets": 2},
        ]
        status = {"packets": {"received": 3, "sent": 2, **fates}, "ports": ports}
        return [*books.check_far_ends(wire), *books.check_counters(wire, status)]

    assert faults({(good, CORE): 2}) == []
    assert "good: 1 frames came out, not 2" in faults({(good, CORE): 1})
    assert "bad: 1 frames came out at core" in faults({(good, CORE): 2, (bad, CORE): 1})
    assert "martian: the PE counts 1, and the far ends 0" in faults({(good, CORE): 2}, "martian")
    assert not list(books.check_memory([10_000] + 99 * [90_000]))
    assert list(books.check_memory([90_000 + 100 * second for second in range(100)]))
