"""The start of a benchmark that plays a PE's peers."""

import argparse
import gc
import os
import signal
import sys
from pathlib import Path

from control.table import Table
from control.watch import Figures

INSIDE = "FOURMAP_BENCH_NAMESPACE"


def add_sizes(parser: argparse.ArgumentParser, runs: int) -> None:
    parser.add_argument("--rules", type=int, default=1_000_000, help="1000 to 4000000")
    parser.add_argument("--runs", type=int, default=runs, help="of what is repeated")


def prepare(
    parser: argparse.ArgumentParser, arguments: argparse.Namespace
) -> tuple[Path, Table, Figures]:
    """Moves to a network namespace of its own. Returns the build, the table, and what that is."""
    if not 1000 <= arguments.rules <= 4_000_000 or arguments.runs < 1:
        parser.error("--rules must be from 1000 to 4000000, and --runs at least 1")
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
    return build, table, {"rules": table.size, "table": "real" if data else "synthetic"}
