"""scripts/bench, past its building. The benchmarks check their packets; no figure is judged."""

import json
import os
import sys
from xml.etree import ElementTree

from kit.process import BUILD, ROOT, run

DIRECTIONS = {"translate_4to6", "translate_6to4", "encapsulate", "decapsulate"}


def test_the_report_its_table_and_its_plot(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(ROOT / "bench")}
    words = "-B", "-m", "runner", "--only", "worker", "--json", "--output", tmp_path
    report = json.loads(run(sys.executable, *words, env=environment, timeout=300).stdout)
    assert set(report["ratios"]) == DIRECTIONS
    assert report == json.loads((tmp_path / "report.json").read_text())

    table = (tmp_path / "report.txt").read_text()
    labels = set(ElementTree.parse(tmp_path / "worker.svg").getroot().itertext())
    for direction, case in report["targets"]["worker"]["cases"].items():
        assert case["min"] <= report["ratios"][direction] <= case["max"]
        assert case["met"] == (case["median"] >= 0.6)
        assert f"{case['median']:.3g} ({case['min']:.3g} to {case['max']:.3g})" in table
        assert {direction, f"{case['median']:.3g}"} <= labels


def test_the_headline_workload_stays_on_the_fast_path_and_both_forwarders_send_the_right_bytes():
    options = "filter=headline/(uniform_imix|skewed)/", "format=json"
    bench = BUILD / "bench" / "headline" / "headline-bench"
    rows = json.loads(run(bench, *(f"--benchmark_{o}" for o in options), timeout=300).stdout)
    assert [row.get("error_message") for row in rows["benchmarks"]] == [None, None]
    assert all(row["slow_share"] < 0.001 and row["ratio"] > 0 for row in rows["benchmarks"])


def test_a_peer_that_is_not_installed_is_skipped_in_plain_sight(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(ROOT / "bench"), "PATH": str(tmp_path)}
    words = "-B", "-m", "runner", "--only", "vpp", "--output", tmp_path
    table = run(sys.executable, *words, env=environment).stdout
    assert "Skipped vpp: vpp is not on the PATH" in table


def test_two_million_lookups_agree_with_rte_fib():
    options = "filter=lookup/rte_fib/", "min_time=0.01", "format=json"
    bench = BUILD / "bench" / "table" / "table-bench"
    (row,) = json.loads(run(bench, *(f"--benchmark_{o}" for o in options)).stdout)["benchmarks"]
    assert "error_message" not in row
    assert "ratio" in row
