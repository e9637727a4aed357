"""Runs the chosen measurements in a network namespace of its own, and prints them as JSON."""

import argparse
import gc
import json
import os
import signal
import sys
import tempfile
from pathlib import Path

import control
from control.against_bird import COMPARISONS
from control.events import SCENES
from control.rig import Rig
from control.table import Table
from control.watch import Figures
from control.wire import make_links

INSIDE = "FOURMAP_BENCH_NAMESPACE"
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
    parser.add_argument("--rules", type=int, default=1_000_000, help="1000 to 4000000")
    parser.add_argument("--runs", type=int, default=3, help="of each comparison, and each failover")
    parser.add_argument("--blocks", type=int, default=10_000, help="1 to 16384")
    arguments = parser.parse_args()
    chosen = arguments.events or [name for name in NAMES if name != "frozen"]
    if not set(chosen) <= set(NAMES):
        parser.error(f"--events takes some of {','.join(NAMES)}")
    if not 1000 <= arguments.rules <= 4_000_000 or arguments.runs < 1:
        parser.error("--rules must be from 1000 to 4000000, and --runs at least 1")
    if not 1 <= arguments.blocks <= 16_384:
        parser.error("--blocks must be from 1 to 16384")
    if os.geteuid() != 0:
        sys.exit("This benchmark needs root, for a network namespace of its own.")
    if os.environ.get(INSIDE) != str(os.getpid()):
        command = ["unshare", "--net", *sys.orig_argv]
        os.execvpe("unshare", command, os.environ | {INSIDE: str(os.getpid())})

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the routers end too.
    # Neither the collector nor another thread may hold up a probe for long.
    gc.disable()
    sys.setswitchinterval(0.0005)
    build = Path(os.environ.get("FOURMAP_BUILD", Path(__file__).parents[2] / "build")).resolve()
    data = os.environ.get("FOURMAP_TEST_DATA")
    table = Table.make(arguments.rules, Path(data, "routes/ipv4-table.txt.gz") if data else None)
    make_links()
    with tempfile.TemporaryDirectory() as directory:
        rig = Rig(Path(directory), build, table, chosen, arguments.runs, arguments.blocks)
        figures = measure(rig)
    print(json.dumps({"rules": table.size, "table": "real" if data else "synthetic"} | figures))


if __name__ == "__main__":
    main()
