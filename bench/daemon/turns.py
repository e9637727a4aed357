"""Forwarders that take turns on one core, between two memif ports.

Another core runs fourmap-bench. That costs about as much as a forwarder, so it builds and checks
its frames between trains, off the clock, and in a train keeps the forwarder's queue from emptying.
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
# The rings have 1,024 slots, but DPDK offers those of its zero-copy end again only 32 at a time.
FLAT_OUT = ("trial", "--window=960", "--train=8192", f"--seconds={SECONDS}")
# A PE sends IPv4 in the way that it prefers, so each pair of directions has a PE of its own.
DIRECTIONS = {
    "translation": ("translate-4to6", "translate-6to4"),
    "encapsulation": ("encapsulate", "decapsulate"),
}
ALL_DIRECTIONS = [direction for pair in DIRECTIONS.values() for direction in pair]
ROUTING = ["route-ipv4", "route-ipv4-back"]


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
        name = f"{prefer}-{rules.name}"
        ends = rig.memif_ports(self.directory, name, "server").items()
        ports = {role: f'device = "{device}"\nmac = "{rig.PE_MACS[role]}"' for role, device in ends}
        more = f'prefer = "{prefer}"\n[dataplane]\ncores = [{self.core}]\npoll = "always"'
        pe = Pe(self.stack, self.directory / f"{name}.toml", rules, ports, more)
        pe.wait_for("is ready")
        pe.freeze()
        options = [*self.generator_options(name), *rules.generator_options()]
        return Contender("fourmapd", list(DIRECTIONS[prefer]), pe, options)

    def take_turns(
        self, contenders: list[Contender], repetitions: int, *words: str
    ) -> dict[str, dict[str, list[Report]]]:
        """The trials by direction and contender. Only one forwarder runs at a time."""
        turns = []
        for each in contenders:
            with each.program.thawed():
                rows = each.directions * repetitions
                turns.append((each, Generator(self.stack, rows, *words, *each.options)))
                each.program.wait_until_ready()
        for direction in (ALL_DIRECTIONS + ROUTING) * repetitions:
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


def ratio(ours: list[Report], theirs: list[Report]) -> Report:
    pairs = zip(ours, theirs, strict=True)
    return spread(one["received_rate"] / other["received_rate"] for one, other in pairs)


def medians(name: str, directions: Report) -> Report:
    """Against a generator that was the limit, a ratio would say nothing of the forwarders."""
    return {
        f"{name}_{direction}": None if each["generator_limited"] else each["ratio"]["median"]
        for direction, each in directions.items()
    }
