#!/usr/bin/env -S python3 -B
"""The whole of fourmapd over memif, against dpdk-testpmd swapping MAC addresses on the same ports.

One core forwards, and another runs fourmap-bench. That costs about as much as a forwarder, so it
builds and checks its frames between trains, off the clock, and in a train keeps the forwarder's
queue from emptying. Prints one JSON object.
"""

import contextlib
import os
import re
import statistics
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import rig
from rig import Generator, Pe, Program, Report, Rules, spread

SECONDS = 0.1
BURSTS = (32, 64, 128, 256)
WINDOW = 1024
TRAIN = 8192
LATENCY_RATE = "1M"
# A PE sends IPv4 in the way that it prefers, so each pair of directions has a PE of its own.
DIRECTIONS = {
    "translation": ("translate-4to6", "translate-6to4"),
    "encapsulation": ("encapsulate", "decapsulate"),
}
ALL_DIRECTIONS = [direction for pair in DIRECTIONS.values() for direction in pair]


@dataclass
class Contender:
    name: str
    directions: list[str]
    program: Program
    options: list[str]  # For its generator.


class Bench:
    def __init__(self, stack: contextlib.ExitStack, directory: Path) -> None:
        cores = sorted(os.sched_getaffinity(0))
        if len(cores) < 2:
            sys.exit("This benchmark needs two cores.")
        self.stack, self.directory = stack, directory
        self.generator_core, self.core = cores[:2]

    def generator_options(self, name: str) -> list[str]:
        """The generator's end copies nothing, so that it can outrun the forwarder's."""
        ends = rig.memif_ports(self.directory, name, "client").items()
        return [f"--cores={self.generator_core}", *(f"--{r}={d},zero-copy=yes" for r, d in ends)]

    def fourmapd(self, prefer: str, rules: Rules) -> Contender:
        ends = rig.memif_ports(self.directory, prefer, "server").items()
        ports = {role: f'device = "{device}"\nmac = "{rig.PE_MACS[role]}"' for role, device in ends}
        more = f'prefer = "{prefer}"\n[dataplane]\ncores = [{self.core}]\npoll = "always"'
        pe = Pe(self.stack, self.directory / f"{prefer}.toml", rules, ports, more)
        pe.wait_for("is ready")
        pe.freeze()
        options = [*self.generator_options(prefer), f"--remote-file={rules.listing}"]
        return Contender("fourmapd", list(DIRECTIONS[prefer]), pe, options)

    def testpmd(self, burst: int, name: str) -> Contender:
        eal = "--no-huge -m 256 --no-pci --no-shconf --no-telemetry"
        lcores = f"--lcores=0@{self.generator_core},1@{self.core}"
        ends = rig.memif_ports(self.directory, name, "server").values()
        own = (
            f"--forward-mode=macswap --burst={burst} --mbcache=512 --total-num-mbufs=8192 "
            "--mp-alloc=anon --no-iova-contig "  # Its buffers lie end to end, as ours do.
            "--stats-period=3600 --no-mlockall --disable-link-check --no-lsc-interrupt"
        )
        words = [*eal.split(), lcores, *(f"--vdev={end}" for end in ends), "--", *own.split()]
        log = self.directory / f"{name}.log"
        program = Program(self.stack, log, "stdbuf", "-oL", "dpdk-testpmd", *words)
        program.wait_for("start packet forwarding")
        program.freeze()
        options = [*self.generator_options(name), "--forwarder=mac-swap"]
        return Contender(name, ALL_DIRECTIONS, program, options)

    def take_turns(
        self, contenders: list[Contender], repetitions: int, *words: str
    ) -> dict[str, dict[str, list[Report]]]:
        """The trials by direction and contender. Only one forwarder runs at a time."""
        turns = []
        for each in contenders:
            with each.program.thawed():
                rows = each.directions * repetitions
                turns.append((each, Generator(self.stack, rows, *words, *each.options)))
                if isinstance(each.program, Pe):
                    each.program.wait_for_rules()
        for direction in ALL_DIRECTIONS * repetitions:
            for each, generator in turns:
                if direction in each.directions:
                    with each.program.thawed():
                        generator.step()
        trials: dict[str, dict[str, list[Report]]] = defaultdict(lambda: defaultdict(list))
        for each, generator in turns:
            with each.program.thawed():
                done = generator.finish()
            for direction, trial in zip(each.directions * repetitions, done, strict=True):
                trials[direction.replace("-", "_")][each.name].append(trial)
        return trials


def clock_hertz() -> float:
    """Of the time stamp counter, which Linux reports doubled."""
    return float(re.findall(r"bogomips\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]) / 2 * 1e6


def figures(trials: list[Report]) -> Report:
    """While the generator waits, the forwarder has frames before it: all its cycles are busy."""
    rates = [trial["received_rate"] for trial in rig.require_no_loss(trials)]
    return {
        "mpps": spread(rate / 1e6 for rate in rates),
        "cycles_per_packet": spread(clock_hertz() / rate for rate in rates),
        "generator_idle": spread(trial["generator_idle"] for trial in trials),
        "generator_limited": statistics.median_high(t["generator_limited"] for t in trials),
    }


def compare(trials: dict[str, list[Report]]) -> Report:
    all_figures = {name: figures(some) for name, some in trials.items()}
    by_burst = {burst: all_figures[f"testpmd_{burst}"]["mpps"] for burst in BURSTS}
    best = max(BURSTS, key=lambda burst: float(by_burst[burst]["median"]))
    ours, theirs = all_figures["fourmapd"], all_figures[f"testpmd_{best}"]
    pairs = zip(trials["fourmapd"], trials[f"testpmd_{best}"], strict=True)
    return {
        "fourmapd": ours,
        "testpmd": theirs | {"burst": best},
        "testpmd_mpps_by_burst": by_burst,
        "ratio": spread(one["received_rate"] / other["received_rate"] for one, other in pairs),
        "generator_limited": ours["generator_limited"] or theirs["generator_limited"],
    }


def delays(trials: list[Report]) -> Report:
    percentiles = {
        key: spread(trial["latency_us"][key] for trial in trials) for key in ("p50", "p99", "p99.9")
    }
    return percentiles | {"lost": sum(trial["lost"] for trial in trials)}


def measure(stack: contextlib.ExitStack, directory: Path, repetitions: int) -> Report:
    bench, rules = Bench(stack, directory), Rules.internet(directory)
    ours = [bench.fourmapd(prefer, rules) for prefer in DIRECTIONS]
    theirs = [bench.testpmd(burst, f"testpmd_{burst}") for burst in BURSTS]
    flat_out = ("trial", f"--window={WINDOW}", f"--train={TRAIN}", f"--seconds={SECONDS}")
    rates = bench.take_turns(ours + theirs, repetitions, *flat_out)
    directions = {direction: compare(trials) for direction, trials in rates.items()}

    paced = ("latency", f"--rate={LATENCY_RATE}", f"--seconds={SECONDS}", "--repetitions=1")
    # A new one, as testpmd can crash when its peer leaves.
    swap = bench.testpmd(BURSTS[0], "timed_testpmd")
    timed = bench.take_turns([*ours, swap], min(repetitions, 5), *paced, "--wait-seconds=0.1")
    for direction, trials in timed.items():
        directions[direction]["fourmapd"]["latency_us"] = delays(trials["fourmapd"])
        directions[direction]["testpmd"]["latency_us"] = delays(trials[swap.name])
    return {
        "table": rules.name,
        "directions": directions,
        # Against a generator that was the limit, a ratio would say nothing of the forwarders.
        "ratios": {
            f"memif_{direction}": None if each["generator_limited"] else each["ratio"]["median"]
            for direction, each in directions.items()
        },
    }


if __name__ == "__main__":
    rig.main(__doc__, measure, repetitions=9, needs_root=False)
