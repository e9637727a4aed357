"""The benchmarks: how each is run, and what it needs."""

import json
import os
import re
import shutil
import statistics
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

BENCH = Path(__file__).resolve().parents[1]
BUILD = Path(os.environ.get("FOURMAP_BUILD", BENCH.parent / "build"))
WORKER_BENCH, TABLE_BENCH = "bench/worker/worker-bench", "bench/table/table-bench"
HEADLINE_BENCH = "bench/headline/headline-bench"
FIRST_RELEASE = "7af3812"
COUNTERS = (
    *("rate", "baseline", "ratio", "mac_swap_ratio", "tables_ratio"),
    *("changes", "slow_share", "mebibytes", "seconds"),
    *("changes_a_second", "longest_ms"),
)

Report = dict[str, Any]


def output_of(*command: object) -> str:
    done = subprocess.run([str(word) for word in command], stdout=subprocess.PIPE, text=True)
    if done.returncode != 0:
        sys.exit(f"{command[0]} failed")
    return done.stdout


def report_of(*command: object) -> Report:
    report: Report = json.loads(output_of(*command))
    return report


def script(path: str, *arguments: str) -> Callable[[], Report]:
    return partial(report_of, sys.executable, "-B", BENCH / path, *arguments)


def spread(values: list[float]) -> Report:
    return {"median": statistics.median(values), "min": min(values), "max": max(values)}


def in_memory(program: str, names: str, repetitions: int, seconds: float) -> Report:
    """The spread of each counter, by measure and case. The repetitions run in random order."""
    options = (
        f"filter={names}",
        f"repetitions={repetitions}",
        f"min_time={seconds}",
        "enable_random_interleaving",
        "format=json",
    )
    raw = report_of(BUILD / program, *(f"--benchmark_{option}" for option in options))
    samples: dict[str, list[Report]] = defaultdict(list)
    for row in raw["benchmarks"]:
        if row.get("error_occurred"):
            sys.exit(f"{row['name']}: {row['error_message']}")
        if row["run_type"] == "iteration":
            samples[row["name"]].append(row)

    report: Report = {key: raw["context"][key] for key in ("table", "vector_path")}
    report["tsc_hz"] = int(raw["context"]["tsc_hz"])
    for name, rows in sorted(samples.items()):
        measure, case = name.split("/")[:2]
        figures = {key: spread([row[key] for row in rows]) for key in COUNTERS if key in rows[0]}
        if "rate" in figures:
            for key, rate in (("cycles", "rate"), ("baseline_cycles", "baseline")):
                figures[key] = spread([report["tsc_hz"] / row[rate] for row in rows])
        report.setdefault(measure, {})[case] = figures
    return report


def headline() -> Report:
    report = in_memory(HEADLINE_BENCH, "^headline/", repetitions=5, seconds=0.05)
    return report | {
        "ratios": {"against_routing": report["headline"]["uniform"]["ratio"]["median"]}
    }


def worker() -> Report:
    report = in_memory(WORKER_BENCH, "^(worker|path_.*)/", repetitions=11, seconds=0.05)
    ratios = {name: each["ratio"]["median"] for name, each in report["worker"].items()}
    return report | {"ratios": ratios}


def pressure() -> Report:
    names = "^(full_table|rule_changes|two_workers|slow_tenth)/"
    report = in_memory(WORKER_BENCH, names, repetitions=9, seconds=0.25)
    cases = report["full_table"].items()
    return report | {
        "ratios": {f"full_table_{case}": each["ratio"]["median"] for case, each in cases}
    }


def first_release() -> str:
    """The worker benchmark of 0.1.0, which is built once from this repository's history."""
    source = BUILD / "release-0.1.0"
    program = source / "build" / WORKER_BENCH
    if not program.exists():
        source.mkdir(exist_ok=True)
        output_of("git", "-C", BENCH.parent, "archive", "-o", source / "source.tar", FIRST_RELEASE)
        output_of("tar", "-C", source, "-xf", source / "source.tar")
        output_of("meson", "setup", source / "build", source)
        output_of("ninja", "-C", source / "build", WORKER_BENCH)
    return str(program)


def edge() -> Report:
    """Each release is measured against its own MAC swap, and the two take turns."""
    old = first_release()
    ratios: dict[str, list[float]] = defaultdict(list)
    for _ in range(5):
        now, then = (in_memory(each, "^worker/", 5, 0.05)["worker"] for each in (WORKER_BENCH, old))
        for case in now:
            ratios[case].append(now[case]["ratio"]["median"] / then[case]["ratio"]["median"])
    unused = {case: {"ratio": spread(values)} for case, values in ratios.items()}
    return in_memory(WORKER_BENCH, "^edge_", repetitions=5, seconds=0.1) | {"edge_unused": unused}


def table() -> Report:
    return in_memory(TABLE_BENCH, "^(lookup|build)/|/million", repetitions=7, seconds=0.2)


def ten_million() -> Report:
    forwarding = in_memory(WORKER_BENCH, "^ten_million/", repetitions=7, seconds=0.05)
    return forwarding | in_memory(TABLE_BENCH, "/ten_million", repetitions=3, seconds=0.2)


def package(name: str, *options: str) -> Report:
    return report_of("env", f"PYTHONPATH={BENCH}", sys.executable, "-B", "-m", name, *options)


def over_runs(events: dict[str, list[Report]]) -> Report:
    return {
        name: {key: spread([run[key] for run in runs]) for key in runs[0]}
        for name, runs in events.items()
    }


def against_bird(runs: list[Report], ours: str, theirs: str) -> Report:
    return spread([run["fourmapd"][ours] / run["bird"][theirs] for run in runs])


def columns(runs: list[Report], router: str) -> dict[str, list[float]]:
    return {key: [run[router][key] for run in runs] for key in runs[0][router]}


def control(*options: str) -> Report:
    """With `--events`, the writer's part is left out."""
    report = package("control", *options)
    for event in report["events"].values():
        if delays := event.pop("revocations_ms"):
            event |= {"revocations": len(delays), "revocation_ms": spread(delays)}
    for name, runs in report["comparisons"].items():
        found = {
            router: {key: spread(values) for key, values in columns(runs, router).items()}
            for router in ("fourmapd", "bird")
        }
        found["time_ratio"] = against_bird(runs, "seconds", "seconds")
        if name.startswith("load"):
            found["memory_ratio"] = against_bird(runs, "megabytes_without_tables", "megabytes")
        report["comparisons"][name] = found
    report["failover"] = over_runs(report["failover"])
    if not any(option.startswith("--events") for option in options):
        report |= in_memory(TABLE_BENCH, "^(writer|commit)/", repetitions=5, seconds=0.2)
    return report


def bgp() -> Report:
    """One comparison of `control`, with the memory of the whole process."""
    report = package("control", "--events=load-device")
    runs = report["comparisons"]["load-device"]
    ours, theirs = (
        {
            key: sum(values) if key.startswith("packets") else statistics.median(values)
            for key, values in columns(runs, router).items()
        }
        for router in ("fourmapd", "bird")
    )
    ratios = {
        "bgp_load_time": ours["seconds"] / theirs["seconds"],
        "bgp_load_memory": ours["megabytes"] / theirs["megabytes"],
    }
    sizes = {key: report[key] for key in ("rules", "table")}
    return sizes | {"fourmapd": ours, "bird": theirs, "ratios": ratios}


def outage(*options: str) -> Report:
    report = package("control.outage", *options)
    return report | {"events": over_runs(report["events"])}


def idle() -> Report:
    lines = output_of(BENCH / "idle")
    return {
        "percent_of_a_core": {m[1]: float(m[2]) for m in re.finditer(r"(.*?) +([\d.]+)%", lines)}
    }


@dataclass
class Benchmark:
    run: Callable[..., Report]
    targets: str
    package_lists: str = ""
    needs_root: bool = False
    needs_program: str = ""  # One that Debian does not have.
    options: tuple[str, ...] = ()  # Those of the command line that it takes.

    def obstacle(self) -> str | None:
        if self.needs_program and not shutil.which(self.needs_program):
            return f"{self.needs_program} is not on the PATH"
        if self.needs_root and os.geteuid() != 0:
            return "it needs root"
        return None


DAEMON = "fourmapd fourmapctl fourmap-rpki fourmap-bench"
BENCHMARKS = {
    "headline": Benchmark(headline, HEADLINE_BENCH),
    "worker": Benchmark(worker, WORKER_BENCH),
    "pressure": Benchmark(pressure, WORKER_BENCH),
    "edge": Benchmark(edge, WORKER_BENCH),
    "table": Benchmark(table, TABLE_BENCH),
    "ten-million": Benchmark(ten_million, f"{WORKER_BENCH} {TABLE_BENCH}"),
    "memif": Benchmark(script("daemon/memif.py"), DAEMON, "test"),
    "vpp": Benchmark(script("daemon/vpp.py"), DAEMON, needs_root=True, needs_program="vpp"),
    "veth": Benchmark(script("daemon/veth.py"), DAEMON, "test", needs_root=True),
    "memory": Benchmark(script("daemon/memory.py"), DAEMON, "test", needs_root=True),
    "validator": Benchmark(
        script("validation/run"),
        "fourmap-rpki bench/validation/generate-repository",
        "test test-rpki",
    ),
    "control": Benchmark(
        control,
        f"fourmapd fourmapctl {TABLE_BENCH}",
        "test",
        needs_root=True,
        options=("events", "rules", "runs", "blocks"),
    ),
    "outage": Benchmark(
        outage, "fourmapd fourmapctl", "test", needs_root=True, options=("rows", "rules", "runs")
    ),
    "bgp": Benchmark(bgp, "fourmapd", "test", needs_root=True),
    "idle": Benchmark(idle, DAEMON, "test", needs_root=True),
}
