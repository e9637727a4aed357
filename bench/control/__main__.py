"""Runs the chosen measurements in a network namespace of its own, and prints them as JSON."""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import control
from control import start
from control.against_bird import COMPARISONS
from control.events import SCENES
from control.rig import Rig
from control.watch import Figures
from control.wire import make_links

NAMES = [*(name for names in SCENES.values() for name in names), *COMPARISONS]


def measure(rig: Rig) -> Figures:
    for scene, names in SCENES.items():
        if set(names) & set(rig.chosen):
            scene(rig)
    comparisons = {}
    for name, (ours, theirs) in COMPARISONS.items():
        if name in rig.chosen:
            print(f"  {name}", file=sys.stderr)
            comparisons[name] = [
                {"fourmapd": ours(rig), "bird": theirs(rig)} for _ in range(rig.runs)
            ]
    return {"events": rig.events, "comparisons": comparisons, "failover": rig.failovers}


def main() -> None:
    parser = argparse.ArgumentParser(prog="control", description=control.__doc__)
    parser.add_argument("--events", type=lambda text: text.split(","), help=",".join(NAMES))
    start.add_sizes(parser, runs=3)
    parser.add_argument("--blocks", type=int, default=10_000, help="1 to 16384")
    arguments = parser.parse_args()
    chosen = arguments.events or [name for name in NAMES if name != "frozen"]
    if not set(chosen) <= set(NAMES):
        parser.error(f"--events takes some of {','.join(NAMES)}")
    if not 1 <= arguments.blocks <= 16_384:
        parser.error("--blocks must be from 1 to 16384")
    build, table, about = start.prepare(parser, arguments)
    make_links()
    with tempfile.TemporaryDirectory() as directory:
        rig = Rig(Path(directory), build, table, chosen, arguments.runs, arguments.blocks)
        figures = measure(rig)
    print(json.dumps(about | figures))


if __name__ == "__main__":
    main()
