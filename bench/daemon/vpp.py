#!/usr/bin/env -S python3 -B
"""The whole of fourmapd against VPP's MAP plug-in, on the same memif ports and with the same rules.

Needs `vpp` on the PATH, with its map and memif plug-ins. Prints one JSON object.
"""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

import rig
import turns
from rig import Program, Report, Rules
from turns import DIRECTIONS, FLAT_OUT, Bench, Contender

# Only under /96 prefixes does a MAP domain embed both addresses as RFC 6052 does.
LOCAL_PREFIX = "2001:2:0:1::/96"
# The source of a domain's tunnels is fixed, so it is that of the generator's one local host.
LOCAL_HOST = "2001:2:0:1::c612:8001"
LOADED = "the table is loaded"


def commands(socket: Path, prefer: str, rules: Rules) -> Iterator[str]:
    yield f"create memif socket id 1 filename {socket}"
    for number, mac in enumerate(rig.PE_MACS.values()):
        yield f"create interface memif id {number} socket-id 1 hw-addr {mac} master"
        yield f"set interface state memif1/{number} up"
        yield f"map interface memif1/{number} {'map-t' if prefer == 'translation' else ''}"
    yield "set interface ip address memif1/0 198.18.0.1/30"
    yield "set interface ip address memif1/1 2001:2::1/64"
    yield f"set ip neighbor memif1/0 198.18.0.2 {rig.GENERATOR_MACS['customer']} static"
    yield f"set ip neighbor memif1/1 2001:2::2 {rig.GENERATOR_MACS['core']} static"
    # With these, it looks up no route.
    yield "map params pre-resolve ip4-nh 198.18.0.2"
    yield "map params pre-resolve ip6-nh 2001:2::2"
    for line in rules.listing.read_text().splitlines():
        block, prefix = line.split()
        # It finds no IPv6 prefix that is longer than /64, but embeds under all the bits given.
        remote = prefix.replace("/96", "/64")
        yield f"map add domain ip4-pfx {block} ip6-pfx {remote} ip6-src {LOCAL_HOST}/96"
    yield f"echo {LOADED}"


def vpp(bench: Bench, prefer: str, rules: Rules) -> Contender:
    name = f"vpp-{prefer}-{rules.name}"
    stem = bench.directory / name
    script = stem.with_suffix(".cli")
    script.write_text("\n".join(commands(stem.with_suffix(".memif"), prefer, rules)) + "\n")
    shared = f"{bench.directory.name}-{name}"
    for left_behind in ("global_vm", "vpe-api"):
        bench.stack.callback(Path("/dev/shm", f"{shared}-{left_behind}").unlink, missing_ok=True)
    # Unless it is given a page size, it reserves hugepages on the machine.
    stem.with_suffix(".conf").write_text(
        f"""
        unix {{ nodaemon nosyslog runtime-dir {stem} exec {script} }}
        api-segment {{ prefix {shared} }}
        statseg {{ size 256M page-size default socket-name {stem}.stats }}
        memory {{ main-heap-size 2G main-heap-page-size default }}
        buffers {{ page-size default }}
        cpu {{ main-core {bench.core} }}
        plugins {{
          plugin default {{ disable }}
          plugin map_plugin.so {{ enable }}
          plugin memif_plugin.so {{ enable }}
        }}
        """
    )
    log = stem.with_suffix(".log")
    program = Program(bench.stack, log, "stdbuf", "-oL", "vpp", "-c", f"{stem}.conf")
    program.wait_until(lambda: re.search(f"{LOADED}|CLI line error", log.read_text()), "VPP")
    if LOADED not in log.read_text():
        raise RuntimeError("VPP refused a command")
    program.freeze()
    options = [*bench.generator_options(name), *rules.generator_options()]
    return Contender("vpp", list(DIRECTIONS[prefer]), program, options)


def compare(trials: dict[str, list[Report]]) -> Report:
    both = {name: turns.figures(some) for name, some in trials.items()}
    return both | {
        "ratio": turns.ratio(trials["fourmapd"], trials["vpp"]),
        "generator_limited": any(each["generator_limited"] for each in both.values()),
    }


def with_rules(directory: Path, rules: Rules, repetitions: int) -> Report:
    with contextlib.ExitStack() as stack:
        bench = Bench(stack, directory)
        contenders = [
            start(bench, prefer, rules) for prefer in DIRECTIONS for start in (Bench.fourmapd, vpp)
        ]
        rates = bench.take_turns(contenders, repetitions, *FLAT_OUT)
    return {direction: compare(trials) for direction, trials in rates.items()}


def measure(_: contextlib.ExitStack, directory: Path, repetitions: int) -> Report:
    one_rule = with_rules(directory, Rules.one(directory, LOCAL_PREFIX), repetitions)
    internet = Rules.internet(directory, LOCAL_PREFIX, lengths=[96])
    directions = with_rules(directory, internet, repetitions)
    return {
        "table": internet.name,
        "directions": directions,
        "one_rule": one_rule,
        "ratios": turns.medians("vpp", directions),
    }


if __name__ == "__main__":
    rig.main(__doc__, measure, repetitions=9, needs_root=False)
