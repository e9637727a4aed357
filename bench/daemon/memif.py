#!/usr/bin/env -S python3 -B
"""The whole of fourmapd over memif, against dpdk-testpmd swapping MAC addresses on the same ports.

Prints one JSON object.
"""

import contextlib
from pathlib import Path

import rig
import turns
from rig import Program, Report, Rules, spread
from turns import ALL_DIRECTIONS, DIRECTIONS, FLAT_OUT, SECONDS, Bench, Contender

BURSTS = (32, 64, 128, 256)
LATENCY_RATE = "1M"


def testpmd(bench: Bench, burst: int, name: str) -> Contender:
    eal = "--no-huge -m 256 --no-pci --no-shconf --no-telemetry"
    lcores = f"--lcores=0@{bench.generator_core},1@{bench.core}"
    ends = rig.memif_ports(bench.directory, name, "server").values()
    own = (
        f"--forward-mode=macswap --burst={burst} --mbcache=512 --total-num-mbufs=8192 "
        "--mp-alloc=anon --no-iova-contig "  # Its buffers lie end to end, as ours do.
        "--stats-period=3600 --no-mlockall --disable-link-check --no-lsc-interrupt"
    )
    words = [*eal.split(), lcores, *(f"--vdev={end}" for end in ends), "--", *own.split()]
    log = bench.directory / f"{name}.log"
    program = Program(bench.stack, log, "stdbuf", "-oL", "dpdk-testpmd", *words)
    program.wait_for("start packet forwarding")
    program.freeze()
    options = [*bench.generator_options(name), "--forwarder=mac-swap"]
    return Contender(name, ALL_DIRECTIONS, program, options)


def compare(trials: dict[str, list[Report]]) -> Report:
    all_figures = {name: turns.figures(some) for name, some in trials.items()}
    by_burst = {burst: all_figures[f"testpmd_{burst}"]["mpps"] for burst in BURSTS}
    best = max(BURSTS, key=lambda burst: float(by_burst[burst]["median"]))
    ours, theirs = all_figures["fourmapd"], all_figures[f"testpmd_{best}"]
    return {
        "fourmapd": ours,
        "testpmd": theirs | {"burst": best},
        "testpmd_mpps_by_burst": by_burst,
        "ratio": turns.ratio(trials["fourmapd"], trials[f"testpmd_{best}"]),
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
    theirs = [testpmd(bench, burst, f"testpmd_{burst}") for burst in BURSTS]
    rates = bench.take_turns(ours + theirs, repetitions, *FLAT_OUT)
    directions = {direction: compare(trials) for direction, trials in rates.items()}

    paced = ("latency", f"--rate={LATENCY_RATE}", f"--seconds={SECONDS}", "--repetitions=1")
    # A new one, as testpmd can crash when its peer leaves.
    swap = testpmd(bench, BURSTS[0], "timed_testpmd")
    timed = bench.take_turns([*ours, swap], min(repetitions, 5), *paced, "--wait-seconds=0.1")
    for direction, trials in timed.items():
        directions[direction]["fourmapd"]["latency_us"] = delays(trials["fourmapd"])
        directions[direction]["testpmd"]["latency_us"] = delays(trials[swap.name])
    ratios = turns.medians("memif", directions)
    return {"table": rules.name, "directions": directions, "ratios": ratios}


if __name__ == "__main__":
    rig.main(__doc__, measure, repetitions=9, needs_root=False)
