"""Runs fourmap's benchmarks. Each figure is a ratio between contenders of one run."""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BENCH = Path(__file__).resolve().parent
BUILD = Path(os.environ.get("FOURMAP_BUILD", BENCH.parent / "build"))
REPETITIONS = 11

Report = dict[str, Any]


def output_of(*command: object) -> str:
    done = subprocess.run([str(word) for word in command], stdout=subprocess.PIPE, text=True)
    if done.returncode != 0:
        sys.exit(f"{command[0]} failed")
    return done.stdout


def report_of(*command: object) -> Report:
    report: Report = json.loads(output_of(*command))
    return report


def spread(values: list[float]) -> Report:
    return {"median": statistics.median(values), "min": min(values), "max": max(values)}


def worker() -> Report:
    options = (
        f"repetitions={REPETITIONS}",
        "enable_random_interleaving",
        "min_time=0.05",
        "format=json",
    )
    raw = report_of(BUILD / "bench/worker/worker-bench", *(f"--benchmark_{o}" for o in options))
    samples: dict[str, list[Report]] = defaultdict(list)
    for row in raw["benchmarks"]:
        if row.get("error_occurred"):
            sys.exit(f"{row['name']}: {row['error_message']}")
        if row["run_type"] == "iteration":
            samples[row["name"]].append(row)

    rates: Report = defaultdict(dict)
    against_swap: Report = defaultdict(dict)
    for name, rows in sorted(samples.items()):
        direction, contender = name.split("/")
        rates[direction][contender] = spread([row["rate"] / 1e6 for row in rows])
        against_swap[direction][contender] = spread([row["ratio"] for row in rows])
        if contender == "worker":
            rates[direction]["mac_swap"] = spread([row["mac_swap"] / 1e6 for row in rows])
    ratios = {name: each["worker"]["median"] for name, each in against_swap.items()}
    context = {key: raw["context"][key] for key in ("table", "vector_path")}
    return {**context, "mpps": rates, "against_mac_swap": against_swap, "ratios": ratios}


def idle() -> Report:
    lines = output_of(BENCH / "idle")
    return {
        "percent_of_a_core": {m[1]: float(m[2]) for m in re.finditer(r"(.*?) +([\d.]+)%", lines)}
    }


@dataclass
class Benchmark:
    run: Callable[[], Report]
    targets: str
    package_lists: str = "test"
    needs_root: bool = False


BENCHMARKS = {
    "worker": Benchmark(worker, "bench/worker/worker-bench", package_lists=""),
    "validator": Benchmark(
        lambda: report_of(BENCH / "validation/run"),
        "fourmap-rpki bench/validation/generate-repository",
        package_lists="test test-rpki",
    ),
    "bgp": Benchmark(
        lambda: report_of(sys.executable, "-B", BENCH / "bgp/load.py", "--json"),
        "fourmapd fourmapctl fourmap-rpki",
        needs_root=True,
    ),
    "idle": Benchmark(idle, "fourmapd fourmapctl", needs_root=True),
}


def print_flat(name: str, value: object) -> None:
    if isinstance(value, dict) and "median" in value:
        print(f"{name:<64}{value['median']:.3g} ({value['min']:.3g} to {value['max']:.3g})")
    elif isinstance(value, dict):
        for key, inner in value.items():
            print_flat(f"{name} {key}".strip(), inner)
    else:
        print(f"{name:<64}{f'{value:.3g}' if isinstance(value, float) else value}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("--only", choices=BENCHMARKS, action="append", help="may be repeated")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument("--needs", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    chosen = {name: BENCHMARKS[name] for name in arguments.only or BENCHMARKS}
    if arguments.needs:
        lists = " ".join(each.package_lists for each in chosen.values())
        print(lists, ";", *(each.targets for each in chosen.values()))
        return

    cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    report: Report = {"cpu": cpu[0], "cores": len(cpu)}
    ratios: dict[str, float] = {}
    for name, benchmark in chosen.items():
        if benchmark.needs_root and os.geteuid() != 0:
            report[name] = {"skipped": "network namespaces need root"}
            continue
        print(f"Running the {name} benchmark", file=sys.stderr)
        report[name] = benchmark.run()
        ratios |= report[name].pop("ratios", {})
    report["ratios"] = ratios
    if arguments.json:
        print(json.dumps(report, indent=2))
    else:
        print_flat("", report)


if __name__ == "__main__":
    main()
