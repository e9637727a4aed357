"""The command line of scripts/soak."""

import argparse
import contextlib
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

from lab.namespaces import LabError

from soak import books, churn, flows
from soak.pe import Pe
from soak.wire import Wire

ROUND_SECONDS = 0.04
# Rounds from the end of one change to the start of the next.
PAUSES = {"BGP": 12, "MOA": 50, "reload": 25}
# Longer than a fragment waits for the rest of its packet.
REASSEMBLY_SECONDS = 2.2


def run_traffic(pe: Pe, wire: Wire, seconds: float) -> list[int]:
    """Returns the PE's memory in each second. It goes on until every rule has come and gone."""
    steady = flows.from_customer() + flows.from_core()
    memory: list[int] = []
    with churn.Peer() as peer:
        gates = churn.gates(pe, peer)
        gated = [gate.flows(PAUSES[name]) for name, gate in gates.items()]
        start = time.monotonic()
        while (now := time.monotonic() - start) < seconds or any(
            gate.changes < 2 or wire.sent[gate.open] == 0 for gate in gates.values()
        ):
            peer.make_noise()
            wire.round(steady + [next(each) for each in gated])
            if now >= len(memory):
                memory.append(pe.kilobytes())
                if len(memory) % 60 == 0:
                    print(f"{now:5.0f} s: {wire.sent.total():,} packets, {memory[-1]:,} KiB")
            time.sleep(max(0, start + now + ROUND_SECONDS - time.monotonic()))
    changes = ", ".join(f"{gate.changes:,} by {name}" for name, gate in gates.items())
    print(f"Ran for {now:.0f} s. Changes to rules with traffic: {changes}.")
    print(f"Other rules: {peer.rules_sent:,} announced, in {peer.sessions} BGP sessions.")
    return memory


def soak(pe: Pe, seconds: float) -> list[str]:
    """Prints the figures, and returns what is wrong."""
    pe.start()
    with Wire() as wire:
        free_before = pe.settled_status()["buffers"]["free"]
        descriptors = pe.descriptors()
        memory = run_traffic(pe, wire, seconds)
        time.sleep(REASSEMBLY_SECONDS)
        status = pe.settled_status()
        wire.collect()
    faults = [*books.check_far_ends(wire), *books.check_counters(wire, status)]
    faults += books.check_memory(memory)

    print(f"Packets in: {wire.sent.total():,}. Frames out: {wire.arrived.total():,}.")
    for part in ("forwarded", "dropped"):
        counts = {name: count for name, count in status["packets"][part].items() if count}
        print(f"{part.capitalize()}: {sum(counts.values()):,}")
        print(*(f"  {name:<24}{count:>12,}" for name, count in counts.items()), sep="\n")
    early, late = books.memory_levels(memory)
    print(f"Memory: {early:,.0f} KiB after the warm-up, and {late:,.0f} at the end.")
    for what, before, after in (
        ("Free buffers", free_before, status["buffers"]["free"]),
        ("Open descriptors", descriptors, pe.descriptors()),
    ):
        print(f"{what}: {before:,} before, and {after:,} after.")
        if before != after:
            faults.append(f"{what.lower()} went from {before} to {after}")
    if code := pe.stop():
        faults.append(f"the PE ended with status {code}")
    return faults


def main() -> int:
    parser = argparse.ArgumentParser("scripts/soak", description="Mixed traffic with rule churn.")
    parser.add_argument("--minutes", type=float, default=30, help="how long; by default 30")
    minutes = parser.parse_args().minutes
    # As an exception, this ends the PE and removes its folder.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        tempfile.TemporaryDirectory(prefix="fourmap-soak-") as directory,
        Pe(Path(directory), Path(os.environ["FOURMAP_BUILD"]).resolve()) as pe,
    ):
        try:
            faults = soak(pe, 60 * minutes)
        except (LabError, OSError) as error:
            faults = [str(error)]
        if not faults:
            print("The books balance.")
            return 0
        with contextlib.suppress(FileNotFoundError):
            print(f"The PE's log ends:\n{pe.log.read_text()[-3000:]}", file=sys.stderr)
    print(*(f"soak: {fault}" for fault in faults), sep="\n", file=sys.stderr)
    return 1


try:
    sys.exit(main())
except KeyboardInterrupt:
    sys.exit(130)
