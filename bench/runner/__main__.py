"""The command line of scripts/bench."""

import argparse
import json
import re
import sys
from pathlib import Path

import runner
from runner import plots, text
from runner.benchmarks import BENCHMARKS, BUILD, Benchmark, Report
from runner.targets import TARGETS

OPTIONS = {
    "events": "only these events and comparisons, with commas between",
    "rows": "only these of port, vlan, take-over-xdp, take-over-memif, crash and frozen",
    "rules": "the size of the largest table (default: 1000000)",
    "runs": "of each comparison with BIRD and each failover (default: 3), or row (default: 2)",
    "blocks": "of the dual-homed customer in `failover` (default: 10000)",
}


def measure(chosen: dict[str, Benchmark], given: dict[str, str | None]) -> Report:
    cpus = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    report: Report = {"cpu": cpus[0], "cores": len(cpus)}
    ratios: Report = {}
    targets: Report = {}
    for name, benchmark in chosen.items():
        if obstacle := benchmark.obstacle():
            report[name] = {"skipped": obstacle}
            continue
        print(f"Running the {name} benchmark", file=sys.stderr)
        options = [f"--{key}={given[key]}" for key in benchmark.options if given[key]]
        report[name] = benchmark.run(*options)
        ratios |= report[name].pop("ratios", {})
        found = {t.name: t.assess(report[name]) for t in TARGETS if t.benchmark == name}
        # Where options choose the events, a target without cases was not asked for.
        targets |= {k: each for k, each in found.items() if each["cases"] or not benchmark.options}
    return report | {"ratios": ratios, "targets": targets}


def save(report: Report, directory: Path) -> None:
    (directory / "report.json").write_text(json.dumps(report, indent=2) + "\n")
    (directory / "report.txt").write_text(text.table(report) + "\n")
    for name, target in report["targets"].items():
        if target["cases"]:
            plots.plot(target, report["cpu"], directory / f"{name}.svg")
    print(f"Wrote the report and its plots to {directory}", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=runner.__doc__)
    parser.add_argument("--only", choices=BENCHMARKS, action="append", help="may be repeated")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument(
        "--output",
        type=Path,
        default=BUILD / "bench-results",
        metavar="DIR",
        help="for the JSON, the table and the plots (default: build/bench-results)",
    )
    for option, meaning in OPTIONS.items():
        takers = " and ".join(name for name, each in BENCHMARKS.items() if option in each.options)
        parser.add_argument(f"--{option}", help=f"for {takers}: {meaning}")
    parser.add_argument("--needs", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    chosen = {name: BENCHMARKS[name] for name in arguments.only or BENCHMARKS}
    if arguments.needs:
        lists = " ".join(each.package_lists for each in chosen.values())
        print("bench", lists, ";", *(each.targets for each in chosen.values()))
        return

    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make {arguments.output}: {error.strerror}")
    report = measure(chosen, vars(arguments))
    print(json.dumps(report, indent=2) if arguments.json else text.table(report), flush=True)
    save(report, arguments.output)


if __name__ == "__main__":
    main()
