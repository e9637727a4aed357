"""What we aim for, and where a report has the figures for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from runner.benchmarks import Report

Figures = dict[str, Report]  # A median, minimum and maximum for each case.


@dataclass
class Target:
    name: str
    title: str
    benchmark: str
    figures: Callable[[Report], Figures]
    at_least: float = 0
    at_most: float = math.inf
    # Figures that make a bar of their own, where that is lower.
    or_else: Callable[[Report], Figures] = lambda _: {}

    def assess(self, report: Report) -> Report:
        others = self.or_else(report)
        cases = {}
        for case, figure in self.figures(report).items():
            least = min(self.at_least, others[case]["median"] if case in others else math.inf)
            cases[case] = figure | {"met": least <= figure["median"] <= self.at_most}
        bounds = {"at_least": self.at_least, "at_most": self.at_most}
        given = {key: bound for key, bound in bounds.items() if 0 < bound < math.inf}
        return {"title": self.title, **given, "cases": cases}


def each(measure: str, *keys: str) -> Callable[[Report], Figures]:
    def figures(report: Report) -> Figures:
        found = report[measure]
        for key in keys or ("ratio",):
            found = {case: inner[key] for case, inner in found.items()}
        return dict(found)

    return figures


def inverse(figure: Report) -> Report:
    return {"median": 1 / figure["median"], "min": 1 / figure["max"], "max": 1 / figure["min"]}


def change_times(report: Report) -> Figures:
    (figures,) = report["change"].values()
    return {
        "whole control path": inverse(figures["ratio"]),
        "table writer alone": inverse(figures["tables_ratio"]),
    }


def over_memif(part: str = "directions") -> Callable[[Report], Figures]:
    """Where the generator was the limit, a ratio says nothing of the forwarders."""
    return lambda report: {
        case: found["ratio"]
        for case, found in report[part].items()
        if not found["generator_limited"]
    }


def under_change(report: Report) -> Figures:
    """A writer that fell behind made the case easier than it is meant to be."""
    cases = report["rule_changes"].items()
    return {case: found["ratio"] for case, found in cases if found["changes"]["median"] >= 98_000}


TARGETS = [
    Target("worker", "Worker loop, against MAC swap", "worker", each("worker"), at_least=0.7),
    Target("memif", "Daemon over memif, against testpmd", "memif", over_memif(), at_least=0.75),
    Target("vpp", "Daemon over memif, against VPP's MAP", "vpp", over_memif(), at_least=2),
    Target("vpp-one-rule", "With one rule, against VPP's MAP", "vpp", over_memif("one_rule")),
    Target(
        "full-table", "Full table, against one rule", "pressure", each("full_table"), at_least=0.85
    ),
    Target("lookup", "Lookups a second, against DPDK's", "table", each("lookup"), at_least=1),
    Target("build", "Speed of building one copy", "table", each("build"), at_least=1),
    Target(
        "rule-changes",
        "Under 100,000 rule changes a second, against none",
        "pressure",
        under_change,
        at_least=0.95,
    ),
    Target(
        "one-change",
        "Time of one change at a million rules, against a thousand",
        "table",
        change_times,
        at_most=2,
    ),
    Target(
        "veth",
        "Packets a CPU-second on veth, against tayga",
        "veth",
        each("directions", "fourmapd", "against_tayga"),
        at_least=5,
    ),
    Target(
        "two-workers",
        "Two workers, against one",
        "pressure",
        each("two_workers"),
        at_least=1.9,
        or_else=each("two_workers", "mac_swap_ratio"),
    ),
    Target(
        "slow-tenth",
        "Good traffic beside a tenth on the slow path, against alone",
        "pressure",
        each("slow_tenth"),
        at_least=0.7,
    ),
    Target(
        "table-memory",
        "MiB for both table copies",
        "table",
        each("memory", "mebibytes"),
        at_most=256,
    ),
    Target("daemon-memory", "MiB for a small daemon", "memory", each("mib", "total"), at_most=256),
    Target(
        "ten-million",
        "Ten million rules, against the full table",
        "ten-million",
        each("ten_million"),
    ),
]
