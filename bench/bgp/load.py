#!/usr/bin/env -S python3 -B
"""Loads a million mapping rules into fourmapd, and the same blocks into BIRD as IPv4 routes.

Needs root, for a network namespace of its own. docs/bgp.md describes the method.
"""

import argparse
import json
import os
import re
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import table
from receivers import CONFIGURED_BINDINGS, RTR, SENDER, Bird, Fourmapd, poll, running
from traffic import Wire, make_links

INSIDE = "FOURMAP_BENCH_NAMESPACE"
PROBES = 500
Figures = dict[str, float]


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return sum(map(int, re.findall(r"(?:VmHWM|HugetlbPages):\s*(\d+)", status))) * 1024 / 1e6


def sign_moas(program: Path, ca: Path, groups: list[table.Group]) -> None:
    """One binding for each block, so that the PE holds as many authorisations as rules."""
    listing = ca.with_name("bindings.txt")
    with listing.open("w") as out:
        print(*CONFIGURED_BINDINGS, sep="\n", file=out)
        for group in groups:
            address = table.mapping_prefix(group.egress).ljust(16, b"\0")
            prefix = f"{socket.inet_ntop(socket.AF_INET6, address)}/40"
            out.writelines(f"{table.block_text(block)} {prefix}\n" for block in group.blocks)
    for words in (
        f"ca init {ca.name} --resources 0.0.0.0/0",
        f"moa sign --ca {ca.name} --file {listing.name}",
    ):
        subprocess.run(
            [program, *words.split()], cwd=ca.parent, check=True, stdout=subprocess.DEVNULL
        )


def check_forwarding(wire: Wire, groups: list[table.Group]) -> None:
    """A /24 that nothing longer lies in must lead to its own egress."""
    longer = {address >> 8 for group in groups for address, length in group.blocks if length > 24}
    expected: list[bytes] = []
    for group in groups:
        address, length = group.blocks[0]
        if length == 24 and address >> 8 not in longer and len(expected) < PROBES:
            wire.send(address + 1)
            expected.append(table.mapping_prefix(group.egress) + (address >> 8).to_bytes(3))
    if not expected or [destination[:8] for destination in wire.arrived()] != expected:
        raise AssertionError("the rules that were loaded do not forward as they should")


def measure(receiver: Bird | Fourmapd, stream: bytes, groups: list[table.Group]) -> Figures:
    """From the first octet of the session until the receiver counts every route as its own."""
    count = sum(len(group.blocks) for group in groups)
    with running(receiver.socket.with_suffix(".log"), *receiver.command) as process, Wire() as wire:
        poll(process, receiver.ready, "the receiver to start")
        with socket.create_connection(("127.0.0.1", 179), source_address=(SENDER, 0)) as session:
            with wire.steady_traffic():
                start = time.monotonic()
                threading.Thread(target=session.sendall, args=(stream,), daemon=True).start()
                poll(process, lambda: receiver.loaded() == count, "the routes")
                seconds = time.monotonic() - start
            figures = {"seconds": seconds, "megabytes": peak_megabytes(process.pid)}
            if isinstance(receiver, Fourmapd):
                figures |= {
                    "packets_sent": wire.sent,
                    "packets_lost": wire.sent - len(wire.arrived()),
                }
                check_forwarding(wire, groups)
    return figures


def summary(runs: list[Figures]) -> Figures:
    """Packets are summed, and the rest are medians."""
    columns = {key: [run[key] for run in runs] for key in runs[0]}
    return {
        key: sum(values) if key.startswith("packets") else round(statistics.median(values), 3)
        for key, values in columns.items()
    }


def compare(arguments: argparse.Namespace, directory: Path) -> dict[str, Any]:
    data = os.environ.get("FOURMAP_TEST_DATA")
    groups = table.make_groups(
        arguments.rules, Path(data, "routes/ipv4-table.txt.gz") if data else None
    )
    routes = table.greeting() + b"".join(map(table.as_routes, groups))
    rules = table.greeting() + b"".join(map(table.as_rules, groups))
    rpki, ca = arguments.build / "fourmap-rpki", directory / "ca"
    sign_moas(rpki, ca, groups)
    make_links()

    inputs = (f"--tal={ca}/ta.tal", f"--repository={ca}/repository", f"--listen={RTR}")
    ours, theirs = [], []
    with running(directory / "validator.log", rpki, "serve", *inputs):
        for _ in range(arguments.runs):
            ours.append(measure(Fourmapd(directory, arguments.build, arguments.xdp), rules, groups))
            theirs.append(measure(Bird(directory), routes, groups))
    fourmapd, bird = summary(ours), summary(theirs)
    return {
        "rules": arguments.rules,
        "table": "real" if data else "made up",
        "fourmapd": fourmapd,
        "bird": bird,
        "ratios": {
            "bgp_load_time": round(fourmapd["seconds"] / bird["seconds"], 2),
            "bgp_load_memory": round(fourmapd["megabytes"] / bird["megabytes"], 2),
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    build = os.environ.get("FOURMAP_BUILD", Path(__file__).resolve().parents[2] / "build")
    parser.add_argument("--build", type=lambda text: Path(text).resolve(), default=str(build))
    parser.add_argument("--rules", type=int, default=1_000_000, help="1000 to 4000000")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--xdp", action="store_true", help="AF_XDP ports and routes in Linux")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    if not 1000 <= arguments.rules <= 4_000_000 or arguments.runs < 1:
        parser.error("--rules must be from 1000 to 4000000, and --runs at least 1")
    if os.geteuid() != 0:
        sys.exit("This benchmark needs root, for a network namespace of its own.")
    if os.environ.get(INSIDE) != str(os.getpid()):
        command = ["unshare", "--net", sys.executable, "-B", *sys.argv]
        os.execvpe("unshare", command, os.environ | {INSIDE: str(os.getpid())})

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the daemons end too.
    with tempfile.TemporaryDirectory() as directory:
        result = compare(arguments, Path(directory))
    if arguments.json:
        print(json.dumps(result))
        return
    print(f"{result['rules']} rules, {result['table']} table")
    for name in ("fourmapd", "bird", "ratios"):
        print(f"{name:9}", ", ".join(f"{key} {value}" for key, value in result[name].items()))


main()
