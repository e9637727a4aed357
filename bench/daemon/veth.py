#!/usr/bin/env -S python3 -B
"""Packets for each second of CPU time on veth: fourmapd with AF_XDP, against tayga.

Linux receives from a veth in the sender's context, so no process's own CPU time is fair. Instead
the generator, the forwarder and all kernel work share one core, and each sleeps when it has nothing
to do. The time of a packet over a bare veth, from the generator back to itself, is then taken off.
What remains is all that the forwarder adds: one more veth, its kernel work and its own.

Needs root, for a network namespace of its own. Prints one JSON object.
"""

import contextlib
import os
import statistics
import subprocess
from pathlib import Path

import rig
from rig import Generator, Pe, Program, Report, Rules, spread

SECONDS = 0.05
TURNS = 5  # Short ones in each repetition, so that a stall of the host spoils no difference.
WINDOW = 256  # Fits every queue on the way, of which tayga's TUN device has the shortest.
DIRECTIONS = ("translate-4to6", "translate-6to4")


def fourmapd(stack: contextlib.ExitStack, directory: Path, name: str, rules: Rules) -> list[str]:
    interfaces, options = rig.veth_ports(name)
    ports = {role: f'interface = "{interface}"' for role, interface in interfaces.items()}
    # The daemon sees the routes that Linux has for tayga, and these win over them.
    ports["customer"] += f'\nroutes = ["{rig.LOCAL_BLOCK}"]'
    ports["core"] += f'\nroutes = ["::/0", "{rig.LOCAL_PREFIX}"]'
    more = 'prefer = "translation"\n[virtual-interface]\nenabled = false'
    Pe(stack, directory / f"{name}.toml", rules, ports, more).wait_until_ready()
    return [*options, *rules.generator_options()]


def tayga(stack: contextlib.ExitStack, directory: Path, rules: Rules) -> list[str]:
    interfaces, options = rig.veth_ports("t")
    config = directory / "tayga.conf"
    config.write_text(f"tun-device siit\nipv4-addr 198.18.0.1\nprefix {rig.LOCAL_PREFIX}\n")
    subprocess.run(["tayga", "--config", config, "--mktun"], check=True, stdout=subprocess.DEVNULL)
    for setting in ("ipv4/ip_forward", "ipv6/conf/all/forwarding"):
        Path("/proc/sys/net", setting).write_text("1")
    customer, core = interfaces["customer"], interfaces["core"]
    rig.ip(
        "link set lo up",
        "link set siit up",
        f"neighbour add fe80::2 lladdr {rig.GENERATOR_MACS['core']} dev {core}",
        f"neighbour add 198.18.0.2 lladdr {rig.GENERATOR_MACS['customer']} dev {customer}",
        f"route add {rig.LOCAL_BLOCK} via 198.18.0.2 dev {customer} onlink",
        f"route add {rig.REMOTE_BLOCK} dev siit",
        f"route add {rig.LOCAL_PREFIX} via fe80::2 dev {core}",
        "route add 2001:2:0:1:c6:1200::/88 dev siit",  # The local block, embedded.
    )
    program = Program(stack, directory / "tayga.log", "tayga", "--config", config, "--nodetach")
    carrier = ["ip", "link", "show", "siit"]
    program.wait_until(lambda: b"LOWER_UP" in subprocess.check_output(carrier), "tayga")
    # Linux forwards to tayga and from it, and each of the three lowers the TTL.
    return [*options, *rules.generator_options(), "--hops=3"]


def bare_veth() -> list[str]:
    rig.make_veth("customer", rig.GENERATOR_MACS["customer"], "core", rig.GENERATOR_MACS["core"])
    return ["--customer=customer", "--core=core", "--forwarder=wire"]


def share_one_core() -> None:
    """As batch jobs, so that a frame that wakes a process does not put the sender off the core."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def by_repetition(trials: list[Report]) -> list[float]:
    """Nanoseconds for each packet."""
    times = [1e9 / trial["received_rate"] for trial in trials]
    return [statistics.median(times[at : at + TURNS]) for at in range(0, len(times), TURNS)]


def compare(nanoseconds: dict[str, list[float]]) -> Report:
    bare = nanoseconds.pop("bare_veth")
    report: Report = {"bare_veth": {"ns_per_packet": spread(bare)}}
    added = {
        name: [whole - own for whole, own in zip(times, bare, strict=True)]
        for name, times in nanoseconds.items()
    }
    for name, times in added.items():
        report[name] = {
            "ns_per_packet_with_generator": spread(nanoseconds[name]),
            "ns_per_packet": spread(times),
            "packets_per_cpu_second": spread(1e9 / time for time in times),
        }
        if name != "tayga":
            pairs = zip(added["tayga"], times, strict=True)
            report[name]["against_tayga"] = spread(theirs / ours for theirs, ours in pairs)
    return report


def measure(stack: contextlib.ExitStack, directory: Path, repetitions: int) -> Report:
    one, internet = Rules.one(directory), Rules.internet(directory)
    share_one_core()
    options = {
        "fourmapd": fourmapd(stack, directory, "f", internet),
        "fourmapd_one_rule": fourmapd(stack, directory, "o", one),
        "tayga": tayga(stack, directory, one),
        "bare_veth": bare_veth(),
    }
    rows = DIRECTIONS * repetitions * TURNS
    flat_out = ("trial", f"--window={WINDOW}", f"--seconds={SECONDS}")
    generators = {name: Generator(stack, rows, *flat_out, *own) for name, own in options.items()}
    for _ in rows:
        for generator in generators.values():
            generator.step()
    trials = {name: rig.require_no_loss(each.finish()) for name, each in generators.items()}

    report = {}
    for first, direction in enumerate(DIRECTIONS):
        own_rows = slice(first, None, len(DIRECTIONS))
        times = {name: by_repetition(some[own_rows]) for name, some in trials.items()}
        report[direction.replace("-", "_")] = compare(times)
    ratios = {
        f"veth_{direction}": each["fourmapd"]["against_tayga"]["median"]
        for direction, each in report.items()
    }
    return {"table": internet.name, "directions": report, "ratios": ratios}


if __name__ == "__main__":
    rig.main(__doc__, measure, repetitions=11)
