"""What the benchmarks of the whole daemon share: the PE, its table, and the load generator."""

import argparse
import collections
import contextlib
import ipaddress
import itertools
import json
import os
import random
import signal
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from processes import converse, poll, running

BENCH = Path(__file__).resolve().parents[1]
sys.path.append(str(BENCH))
from control import table  # noqa: E402

BUILD = Path(os.environ.get("FOURMAP_BUILD", BENCH.parent / "build")).resolve()
INSIDE = "FOURMAP_BENCH_NAMESPACE"
Report = dict[str, Any]

# These addresses are fourmap-bench's defaults.
LOCAL_BLOCK, LOCAL_PREFIX = "198.18.0.0/16", "2001:2:0:1::/64"
REMOTE_BLOCK = "198.19.0.0/16"
PE_MACS = {"customer": "02:00:00:00:00:01", "core": "02:00:00:00:01:01"}
GENERATOR_MACS = {"customer": "02:00:00:00:00:02", "core": "02:00:00:00:01:02"}
MAPPING_PREFIXES = 1000
SYNTHETIC_BLOCKS = 900_000


def spread(values: Iterable[float]) -> Report:
    ordered = sorted(values)
    return {"median": statistics.median(ordered), "min": ordered[0], "max": ordered[-1]}


@dataclass
class Rules:
    """Remote blocks, as a list for the generator and as the config that authorises them."""

    name: str
    listing: Path
    config: str
    count: int
    local_prefix: str

    def generator_options(self) -> list[str]:
        return [f"--local={LOCAL_BLOCK},{self.local_prefix}", f"--remote-file={self.listing}"]

    @staticmethod
    def asserted(
        directory: Path, name: str, blocks: dict[str, list[str]], local_prefix: str
    ) -> "Rules":
        """Signing would take an RSA key for each mapping prefix, and give the same rules."""
        lines = [f"{block} {prefix}\n" for prefix, some in blocks.items() for block in some]
        listing = directory / f"{name}.txt"
        listing.write_text("".join(lines))
        config = "".join(
            f'[[rpki.assertion]]\nmapping-prefix = "{prefix}"\nipv4 = {json.dumps(some)}\n'
            for prefix, some in [(local_prefix, [LOCAL_BLOCK]), *blocks.items()]
        )
        return Rules(name, listing, config, len(lines) + 1, local_prefix)

    @staticmethod
    def one(directory: Path, local_prefix: str = LOCAL_PREFIX) -> "Rules":
        """Its mapping prefix is the local block's too, since tayga can have only one."""
        return Rules.asserted(directory, "one-rule", {local_prefix: [REMOTE_BLOCK]}, local_prefix)

    @staticmethod
    def internet(
        directory: Path,
        local_prefix: str = LOCAL_PREFIX,
        lengths: Iterable[int] = (32, 40, 48, 56, 64, 96),
    ) -> "Rules":
        """Each block has one of 1,000 mapping prefixes, at random."""
        chance = random.Random(8)
        if data := os.environ.get("FOURMAP_TEST_DATA"):
            blocks = set(table.real_blocks(Path(data, "routes/ipv4-table.txt.gz")))
        else:
            blocks = set(itertools.islice(table.synthetic_blocks(chance), SYNTHETIC_BLOCKS))
        prefixes = [
            str(ipaddress.IPv6Network((f"3fff:{number:x}:1122:3344:55:6677::", length), False))
            for number, length in zip(range(MAPPING_PREFIXES), itertools.cycle(lengths))
        ]
        by_prefix = collections.defaultdict(list)
        for block in blocks:
            by_prefix[chance.choice(prefixes)].append(table.block_text(block))
        return Rules.asserted(
            directory, "Internet" if data else "synthetic", by_prefix, local_prefix
        )


class Program:
    """A forwarder in the background. It ends with `stack`."""

    def __init__(self, stack: contextlib.ExitStack, log: Path, *command: str | Path) -> None:
        self.log = log
        self.process = stack.enter_context(running(log, *command))

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        poll(self.process, condition, what)

    def wait_for(self, text: str) -> None:
        self.wait_until(lambda: text in self.log.read_text(), f"{text!r} in {self.log.name}")

    def wait_until_ready(self) -> None:
        """For a forwarder that can tell when its links are up and its table is whole."""

    def freeze(self) -> None:
        self.process.send_signal(signal.SIGSTOP)

    @contextlib.contextmanager
    def thawed(self) -> Iterator[None]:
        self.process.send_signal(signal.SIGCONT)
        yield
        self.freeze()


class Pe(Program):
    """`ports` has the `device` or `interface` line of each role. `more` goes on from [pe]."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        path: Path,
        rules: Rules,
        ports: dict[str, str],
        more: str,
    ) -> None:
        self.socket, self.rules = path.with_suffix(".sock"), rules
        config = f"""
            [pe]
            ipv4 = "198.18.0.1"
            ipv6 = "2001:2::1"
            {more}
            [control]
            socket = "{self.socket}"
            [[local]]
            ipv4 = "{LOCAL_BLOCK}"
            mapping-prefix = "{rules.local_prefix}"
        """
        for role, line in ports.items():
            config += f'[[port]]\nrole = "{role}"\n{line}\nneighbour = "{GENERATOR_MACS[role]}"\n'
        path.write_text(config + rules.config)
        super().__init__(stack, path.with_suffix(".log"), BUILD / "fourmapd", "--config", path)

    def status(self) -> Any:
        return json.loads(converse(self.socket, '{"version": 1, "command": "status"}', ""))["item"]

    def wait_until_ready(self) -> None:
        def ready() -> bool:
            status = self.status()
            links = {port["link"] for port in status["ports"]}
            return links == {"up"} and status["rules"]["installed"] == self.rules.count

        self.wait_until(ready, "the links and the rules")


class Generator:
    """A fourmap-bench that runs one trial for each call of `step`, so that several can take turns.
    It checks every frame that comes back."""

    def __init__(
        self, stack: contextlib.ExitStack, directions: Iterable[str], *words: object
    ) -> None:
        self.output = stack.enter_context(tempfile.TemporaryFile("w+"))  # noqa: SIM115
        command = [*map(str, words), "--pause", "--json", "--size=64", "--rest-seconds=0"]
        self.process = stack.enter_context(
            subprocess.Popen(
                [BUILD / "fourmap-bench", *command, f"--direction={','.join(directions)}"],
                stdin=subprocess.PIPE,
                stdout=self.output,
                stderr=subprocess.PIPE,
                bufsize=0,
            )
        )
        stack.callback(self.process.kill)
        self.await_prompt()

    def await_prompt(self) -> None:
        assert self.process.stderr
        line = self.process.stderr.readline().decode()
        if not line.startswith("Press Enter"):
            raise RuntimeError(line or "fourmap-bench ended")

    def step(self) -> None:
        assert self.process.stdin
        self.process.stdin.write(b"\n")
        self.await_prompt()

    def finish(self) -> list[Report]:
        """The trials, in order."""
        errors = self.process.communicate(b"\n")[1]
        if self.process.returncode != 0:
            raise RuntimeError(errors.decode())
        self.output.seek(0)
        return [row["trials"][0] for row in json.load(self.output)["rows"]]


def require_no_loss(trials: list[Report]) -> list[Report]:
    if lost := sum(trial["lost"] for trial in trials):
        raise RuntimeError(f"{lost} frames were lost")
    return trials


def memif_ports(directory: Path, name: str, role: str) -> dict[str, str]:
    """The device strings of one end of two links."""
    return {
        link: f"net_memif{number},role={role},id={number},socket-abstract=no,"
        f"socket={directory / name}.memif"
        for number, link in enumerate(PE_MACS)
    }


def ip(*lines: str) -> None:
    subprocess.run(["ip", "-batch", "-"], input="\n".join(lines), text=True, check=True)


def make_veth(near: str, near_mac: str, far: str, far_mac: str) -> None:
    ip(
        f"link add {near} address {near_mac} type veth peer name {far} address {far_mac}",
        *(f"link set dev {end} addrgenmode none up" for end in (near, far)),
    )


def veth_ports(name: str) -> tuple[dict[str, str], list[str]]:
    """Makes two links. Returns the forwarder's interfaces, and the generator's options."""
    for role in PE_MACS:
        make_veth(f"{name}-{role}", PE_MACS[role], f"{name}-{role}-g", GENERATOR_MACS[role])
    return {r: f"{name}-{r}" for r in PE_MACS}, [f"--{r}={name}-{r}-g" for r in PE_MACS]


def main(
    description: str | None,
    measure: Callable[[contextlib.ExitStack, Path, int], Report],
    repetitions: int,
    needs_root: bool = True,
) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--repetitions", type=int, default=repetitions)
    arguments = parser.parse_args()
    if arguments.repetitions < 1:
        parser.error("--repetitions must be at least 1")
    if needs_root and os.geteuid() != 0:
        sys.exit("This benchmark needs root, for a network namespace of its own.")
    if needs_root and os.environ.get(INSIDE) != str(os.getpid()):
        command = ["unshare", "--net", sys.executable, "-B", *sys.argv]
        os.execvpe("unshare", command, os.environ | {INSIDE: str(os.getpid())})
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the daemons end too.
    with tempfile.TemporaryDirectory() as directory, contextlib.ExitStack() as stack:
        report = measure(stack, Path(directory), arguments.repetitions)
    print(json.dumps(report))
