#!/usr/bin/env -S python3 -B
"""The whole of fourmapd against VPP, on the same memif ports and with the same rules: against its
MAP plug-in, and against its plain IPv4 routing.

Needs root, and `vpp` on the PATH with its map and memif plug-ins. Prints one JSON object.
"""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import rig
import turns
from hugepages import move_to_hugepages
from rig import Program, Report, Rules
from turns import ALL_DIRECTIONS, DIRECTIONS, FLAT_OUT, ROUTING, Bench, Contender

# Only under /96 prefixes does a MAP domain embed both addresses as RFC 6052 does.
LOCAL_PREFIX = "2001:2:0:1::/96"
# The source of a domain's tunnels is fixed, so it is that of the generator's one local host.
LOCAL_HOST = "2001:2:0:1::c612:8001"
LOADED = "the table is loaded"
CORE_ROUTER = "203.0.113.2"


def links(socket: Path) -> Iterator[str]:
    yield f"create memif socket id 1 filename {socket}"
    for number, mac in enumerate(rig.PE_MACS.values()):
        yield f"create interface memif id {number} socket-id 1 hw-addr {mac} master"
        yield f"set interface state memif1/{number} up"
    yield "set interface ip address memif1/0 198.18.0.1/30"
    yield f"set ip neighbor memif1/0 198.18.0.2 {rig.GENERATOR_MACS['customer']} static"


def mapping(prefer: str, rules: Rules) -> Iterator[str]:
    for number in range(2):
        yield f"map interface memif1/{number} {'map-t' if prefer == 'translation' else ''}"
        # MAP wants the ports of fragments for shared addresses, which 4map6 does not have.
        for family in ("ip4", "ip6"):
            feature = f"{family}-sv-reassembly-feature arc {family}-unicast"
            yield f"set interface feature memif1/{number} {feature} disable"
    yield "set interface ip address memif1/1 2001:2::1/64"
    yield f"set ip neighbor memif1/1 2001:2::2 {rig.GENERATOR_MACS['core']} static"
    # With these, it looks up no route.
    yield "map params pre-resolve ip4-nh 198.18.0.2"
    yield "map params pre-resolve ip6-nh 2001:2::2"
    for line in rules.listing.read_text().splitlines():
        block, prefix = line.split()
        # It finds no IPv6 prefix that is longer than /64, but embeds under all the bits given.
        remote = prefix.replace("/96", "/64")
        yield f"map add domain ip4-pfx {block} ip6-pfx {remote} ip6-src {LOCAL_HOST}/96"


def routing(rules: Rules) -> Iterator[str]:
    yield "set interface ip address memif1/1 203.0.113.1/30"
    yield f"set ip neighbor memif1/1 {CORE_ROUTER} {rig.GENERATOR_MACS['core']} static"
    yield f"ip route add {rig.LOCAL_BLOCK} via 198.18.0.2 memif1/0"
    for line in rules.listing.read_text().splitlines():
        yield f"ip route add {line.split()[0]} via {CORE_ROUTER} memif1/1"


class Vpp:
    """Starts VPPs with hugepages, and with a worker thread that does nothing but forward."""

    def __init__(self, bench: Bench, rules: Rules) -> None:
        self.bench, self.rules = bench, rules
        self.hugepage_mib: list[int] = []

    def start(self, directions: Iterable[str], commands: Iterable[str]) -> Contender:
        bench, name = self.bench, f"vpp-{self.rules.name}-{len(self.hugepage_mib)}"
        stem = bench.directory / name
        script = stem.with_suffix(".cli")
        lines = itertools.chain(links(stem.with_suffix(".memif")), commands, [f"echo {LOADED}\n"])
        script.write_text("\n".join(lines))
        shared = f"{bench.directory.name}-{name}"
        for left_behind in ("global_vm", "vpe-api"):
            bench.stack.callback(
                Path("/dev/shm", f"{shared}-{left_behind}").unlink, missing_ok=True
            )
        # Unless it is given a page size, it reserves hugepages on the machine.
        stem.with_suffix(".conf").write_text(
            f"""
            unix {{ nodaemon nosyslog runtime-dir {stem} exec {script} }}
            api-segment {{ prefix {shared} }}
            statseg {{ size 512M page-size default socket-name {stem}.stats }}
            memory {{ main-heap-size 2G main-heap-page-size default }}
            buffers {{ page-size default }}
            cpu {{ main-core {bench.generator_core} corelist-workers {bench.core} }}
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
        self.hugepage_mib.append(move_to_hugepages(program.process.pid) >> 20)
        options = [*bench.generator_options(name), *self.rules.generator_options()]
        return Contender("vpp", list(directions), program, options)


def compare(ours: list[Report], theirs: list[Report]) -> Report:
    both = {"fourmapd": turns.figures(ours), "vpp": turns.figures(theirs)}
    return both | {
        "ratio": turns.ratio(ours, theirs),
        "generator_limited": any(each["generator_limited"] for each in both.values()),
    }


def with_rules(directory: Path, rules: Rules, repetitions: int, routes: bool) -> Report:
    with contextlib.ExitStack() as stack:
        bench = Bench(stack, directory)
        vpp = Vpp(bench, rules)
        contenders = [bench.fourmapd(prefer, rules) for prefer in DIRECTIONS]
        contenders += [vpp.start(pair, mapping(each, rules)) for each, pair in DIRECTIONS.items()]
        contenders += [vpp.start(ROUTING, routing(rules))] if routes else []
        trials = bench.take_turns(contenders, repetitions, *FLAT_OUT)
    report: Report = {"map": {}, "routing": {}, "hugepage_mib": min(vpp.hugepage_mib)}
    for direction, plain in zip(ALL_DIRECTIONS, itertools.cycle(ROUTING)):
        case = direction.replace("-", "_")
        report["map"][case] = compare(trials[case]["fourmapd"], trials[case]["vpp"])
        if routes:
            routed = trials[plain.replace("-", "_")]["vpp"]
            report["routing"][case] = compare(trials[case]["fourmapd"], routed)
    return report


def measure(_: contextlib.ExitStack, directory: Path, repetitions: int) -> Report:
    one = with_rules(directory, Rules.one(directory, LOCAL_PREFIX), repetitions, routes=False)
    internet = Rules.internet(directory, LOCAL_PREFIX, lengths=[96])
    full = with_rules(directory, internet, repetitions, routes=True)
    return {
        "table": internet.name,
        "vpp_hugepage_mib": {"one_rule": one["hugepage_mib"], "table": full["hugepage_mib"]},
        "directions": full["map"],
        "routing": full["routing"],
        "one_rule": one["map"],
        "ratios": turns.medians("vpp", full["map"])
        | turns.medians("vpp_routing", full["routing"])
        | turns.medians("vpp_one_rule", one["map"]),
    }


if __name__ == "__main__":
    rig.main(__doc__, measure, repetitions=9)
