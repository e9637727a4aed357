"""What we aim for, and where a report has the figures for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from runner.benchmarks import Report, spread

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
    judged_by: str = "median"

    def assess(self, report: Report) -> Report:
        others = self.or_else(report)
        cases = {}
        for case, figure in self.figures(report).items():
            least = min(self.at_least, others[case]["median"] if case in others else math.inf)
            cases[case] = figure | {"met": least <= figure[self.judged_by] <= self.at_most}
        given = {"at_least": self.at_least} if self.at_least > 0 else {}
        given |= {"at_most": self.at_most} if self.at_most < math.inf else {}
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


def where_given(
    part: str, key: str, prefix: str | tuple[str, ...] = ""
) -> Callable[[Report], Figures]:
    """The figure `key` of those cases of a part that were run and have it."""
    return lambda report: {
        case: found[key] if isinstance(found[key], dict) else spread([found[key]])
        for case, found in report.get(part, {}).items()
        if key in found and case.startswith(prefix)
    }


def control(name: str, title: str, where: tuple[Any, ...], **bounds: Any) -> Target:
    return Target(f"control-{name}", title, "control", where_given(*where), **bounds)


def outage(name: str, title: str, key: str, events: str | tuple[str, ...], most: float) -> Target:
    figures = where_given("events", key, events)
    return Target(f"outage-{name}", title, "outage", figures, at_most=most, judged_by="max")


def edge(name: str, title: str, at_least: float = 0) -> Target:
    return Target(f"edge-{name}", title, "edge", each(f"edge_{name}"), at_least=at_least)


TARGETS = [
    Target(
        "headline",
        "Realistic traffic, against plain IPv4 routing",
        "headline",
        each("headline"),
        at_least=1,
    ),
    edge("unused", "With no circuits configured, against release 0.1.0", 0.97),
    edge("checked", "Source check, counters and samples, against none", 0.85),
    edge("circuits", "The same on 1,000 circuits", 0.85),
    edge("filtered", "With a 1,000-entry ACL and policers on top", 0.5),
    edge("drop", "Packets dropped a second, against packets forwarded", 1),
    edge("tenth", "Good traffic beside a tenth of one dear kind, against alone", 0.8),
    Target("worker", "Worker loop, against MAC swap", "worker", each("worker"), at_least=0.6),
    Target("memif", "Daemon over memif, against testpmd", "memif", over_memif(), at_least=0.85),
    Target("vpp", "Daemon over memif, against VPP's MAP", "vpp", over_memif()),
    Target(
        "vpp-one-rule",
        "With one rule, against VPP's MAP",
        "vpp",
        over_memif("one_rule"),
        at_least=2,
    ),
    Target(
        "vpp-routing",
        "Daemon over memif, against VPP routing plain IPv4",
        "vpp",
        over_memif("routing"),
        at_least=1.2,
    ),
    Target(
        "full-table", "Full table, against one rule", "pressure", each("full_table"), at_least=0.9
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
    control("stall", "Longest stall of the loop, in ms", ("events", "stall_ms"), at_most=50),
    control(
        "revocation",
        "From a withdrawal over RTR to a drop, in ms; the longest counts",
        ("events", "revocation_ms"),
        at_most=100,
        judged_by="max",
    ),
    control(
        "announcement",
        "Lead of an announcement over delivery, in ms",
        ("events", "announcement_lead_ms"),
        at_most=0,
    ),
    control(
        "load-time",
        "Time until all rules forward, against BIRD",
        ("comparisons", "time_ratio", "load"),
        at_most=1.5,
    ),
    control(
        "load-memory",
        "Memory without the forwarding tables, against BIRD",
        ("comparisons", "memory_ratio"),
        at_most=1.2,
    ),
    control(
        "reflection",
        "Time to reflect to 200 clients, against BIRD",
        ("comparisons", "time_ratio", "reflect"),
        at_most=1,
    ),
    control(
        "writer",
        "Rule changes a second that the table writer sustains",
        ("writer", "changes_a_second"),
        at_least=250_000,
    ),
    control("commit", "Longest commit beside a million rules, in ms", ("commit", "longest_ms")),
    control(
        "sigterm", "Seconds from SIGTERM to the end", ("events", "seconds", "sigterm"), at_most=2
    ),
    control(
        "link-down",
        "Worst block's loss when a link goes down, in ms",
        ("failover", "worst_loss_ms", "link-down"),
        at_most=200,
        judged_by="max",
    ),
    control(
        "silent-path",
        "Worst block's loss when a path goes silent, in ms",
        ("failover", "worst_loss_ms", "silent-path"),
        at_most=400,
        judged_by="max",
    ),
    control(
        "maintenance",
        "Packets lost in planned changes",
        ("failover", "packets_lost", ("policy", "drain", "undrain")),
        at_most=0,
        judged_by="max",
    ),
    outage(
        "changes", "Packets lost as ports and VLANs change", "packets_lost", ("add", "remove"), 0
    ),
    outage("take-over", "Worst flow's loss in a take-over, in ms", "worst_loss_ms", "take", 100),
    outage("crash", "From kill -9 until all rules forward, in s", "worst_loss_s", "crash", 2),
    outage("frozen", "From a freeze until the twin forwards, in s", "worst_loss_s", "frozen", 3),
]
