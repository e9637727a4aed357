#!/usr/bin/env -S python3 -B
"""All the memory of a daemon with a small config, after traffic, on memif and on AF_XDP ports.

The daemon has two ports, one worker, two signed bindings, and its own validator, which counts too.
Needs root, for a network namespace of its own. Prints one JSON object, in MiB.
"""

import contextlib
import re
import subprocess
from collections import defaultdict
from pathlib import Path

import rig
from rig import Generator, Pe, Report, Rules, spread

TARGET_MIB = 256
DIRECTIONS = ("encapsulate", "decapsulate")


def signed_rules(directory: Path) -> Rules:
    for words in (
        "ca init ca --resources 198.18.0.0/15",
        f"moa sign --ca ca --mapping-prefix {rig.LOCAL_PREFIX} --ipv4 {rig.LOCAL_BLOCK}",
        f"moa sign --ca ca --mapping-prefix {rig.LOCAL_PREFIX} --ipv4 {rig.REMOTE_BLOCK}",
    ):
        command = [str(rig.BUILD / "fourmap-rpki"), *words.split()]
        subprocess.run(command, cwd=directory, check=True, stdout=subprocess.DEVNULL)
    rules = Rules.one(directory)
    rules.config = '[rpki]\ntals = ["ca/ta.tal"]\nrepository = "ca/repository"\n'
    return rules


def total(text: str, *fields: str) -> int:
    return sum(map(int, re.findall(rf"^(?:{'|'.join(fields)}):\s*(\d+)", text, re.MULTILINE)))


def family(pid: int) -> list[Path]:
    """The folders in /proc of a process and of its children."""
    parent = Path(f"/proc/{pid}")
    children = " ".join(file.read_text() for file in parent.glob("task/*/children"))
    return [parent, *(Path("/proc", child) for child in children.split())]


def kernel_kib() -> int:
    """What Linux allocates for itself and charges to no process, such as the state of sockets."""
    return total(Path("/proc/meminfo").read_text(), "SUnreclaim", "VmallocUsed", "Percpu")


def shared_kib(process: Path) -> int:
    """The pages of shared memory that the process maps, and that only its peer has touched."""
    untouched = 0
    for mapping in re.split(r"\n(?=[0-9a-f]+-)", (process / "smaps").read_text()):
        if "/memfd:memif" in mapping:
            untouched += total(mapping, "Size") - total(mapping, "Rss")
    return untouched


def footprint(pid: int, kernel_before: int) -> dict[str, float]:
    kib: dict[str, float] = defaultdict(float)
    for process in family(pid):
        status = (process / "status").read_text()
        # At its peak, with libraries, locked buffers and shared memory in full.
        kib["resident"] += total(status, "VmHWM", "HugetlbPages")
        kib["peers_shared"] += shared_kib(process)
        kib["page_tables"] += total(status, "VmPTE")
        for descriptor in process.glob("fdinfo/*"):
            kib["bpf"] += total(descriptor.read_text(), "memlock") / 1024
    kib["other_kernel"] = max(0, kernel_kib() - kernel_before - kib["bpf"])
    kib["total"] = sum(kib.values())
    return {part: size / 1024 for part, size in kib.items()}


def run(directory: Path, rules: Rules, ports: dict[str, str], options: list[str]) -> Report:
    with contextlib.ExitStack() as stack:
        words = ("trial", "--seconds=0.3", "--addresses=65536", *rules.generator_options())
        # With AF_XDP the generator starts first, so that what Linux holds for it is not counted.
        memif = "device" in ports["core"]
        generator = None if memif else Generator(stack, DIRECTIONS, *words, *options)
        kernel_before = kernel_kib()
        pe = Pe(stack, directory / "pe.toml", rules, ports, "")
        generator = generator or Generator(stack, DIRECTIONS, *words, *options)
        pe.wait_until_ready()
        for _ in DIRECTIONS:
            generator.step()
        parts = footprint(pe.process.pid, kernel_before)
        rig.require_no_loss(generator.finish())
    return parts


def measure(_: contextlib.ExitStack, directory: Path, repetitions: int) -> Report:
    rules = signed_rules(directory)
    runs = defaultdict(list)
    for number in range(repetitions):
        ours = rig.memif_ports(directory, str(number), "server").items()
        theirs = rig.memif_ports(directory, str(number), "client").items()
        ports = {role: f'device = "{device}"' for role, device in ours}
        ports = {role: f'{line}\nmac = "{rig.PE_MACS[role]}"' for role, line in ports.items()}
        runs["memif"].append(run(directory, rules, ports, [f"--{r}={d}" for r, d in theirs]))

        interfaces, options = rig.veth_ports(str(number))
        ports = {role: f'interface = "{name}"' for role, name in interfaces.items()}
        runs["af_xdp"].append(run(directory, rules, ports, options))
    mib = {
        kind: {part: spread(each[part] for each in some) for part in some[0]}
        for kind, some in runs.items()
    }
    ratios = {f"memory_{k}_of_256_mib": v["total"]["median"] / TARGET_MIB for k, v in mib.items()}
    return {"mib": mib, "ratios": ratios}


if __name__ == "__main__":
    rig.main(__doc__, measure, repetitions=3)
