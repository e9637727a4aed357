"""What every network of scripts/lab has: nodes, links, daemons, commands and TCP traffic."""

import contextlib
import json
import os
import shlex
import subprocess
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from lab import frr
from lab.namespaces import LabError, Node, Word, run

ROOT = Path(__file__).parents[3]
BUILD = Path(os.environ.get("FOURMAP_BUILD", ROOT / "build")).resolve()
TRAFFIC = ("/usr/bin/python3", "-I", Path(__file__).with_name("traffic.py"))


class Testbed:
    def __init__(self, name: str, nodes: Iterable[str]) -> None:
        self.name = name
        self.directory = Path("/run", f"fourmap-lab-{name}")
        self.nodes = {n: Node(f"{self.directory.name}-{n}", self.directory / n) for n in nodes}

    @staticmethod
    def running(name: str) -> "Testbed":
        """The lab of that name, with whatever nodes it has, be it whole or half built."""
        stem = f"fourmap-lab-{name}"
        folders = {path.name for path in Path("/run", stem).glob("*")}
        namespaces = Path("/run/netns").glob(f"{stem}-*")
        return Testbed(name, sorted(folders | {n.name.rpartition("-")[2] for n in namespaces}))

    @contextlib.contextmanager
    def building(self) -> Iterator[None]:
        """Makes the nodes. If that or the body fails, nothing is left behind."""
        try:
            self.directory.mkdir()
        except FileExistsError:
            raise LabError(f"that lab is up; run scripts/lab down --name {self.name}") from None
        try:
            for node in self.nodes.values():
                node.create()
                node.run("sysctl", "-qw", "net.ipv6.conf.all.forwarding=1")
            yield
        except LabError as error:
            logs = self.recent_logs()
            self.down()
            raise LabError(f"{error}\n{logs}") from None
        except BaseException:
            self.down()
            raise

    def down(self) -> None:
        for node in self.nodes.values():
            node.remove()
        if self.directory.exists():
            self.directory.rmdir()

    def link(self, one: str, other: str, mtu: int) -> None:
        """Each of its interfaces is named after the node at the other end."""
        far = f"name {one} mtu {mtu} netns {self.nodes[other].namespace}"
        self.nodes[one].ip(f"link add name {other} mtu {mtu} type veth peer {far}")
        for name, interface in ((one, other), (other, one)):
            # With offloads, veth hands over partial checksums and segments above the MTU.
            self.nodes[name].run("ethtool", "-K", interface, "tx", "off")
            self.nodes[name].ip(f"link set dev {interface} up")

    def start_bird(self, name: str) -> None:
        """On bird.conf in the node's folder."""
        node = self.nodes[name]
        config, socket = node.directory / "bird.conf", node.directory / "bird.sock"
        self.add_command(name, "birdc", "/usr/sbin/birdc", "-s", socket)
        node.start("bird", "/usr/sbin/bird", "-f", "-c", config, "-s", socket)

    def start_frr(self, name: str) -> None:
        """On frr.conf and daemons in the node's folder."""
        self.add_command(name, "vtysh", *frr.vtysh(self.nodes[name]))
        frr.start(self.nodes[name])

    def start_fourmapd(self, name: str) -> int:
        """On fourmapd.toml in the node's folder, which must put the socket beside itself."""
        node = self.nodes[name]
        config, socket = node.directory / "fourmapd.toml", node.directory / "fourmapd.sock"
        self.add_command(name, "fourmapctl", BUILD / "fourmapctl", "--socket", socket)
        return node.start("fourmapd", BUILD / "fourmapd", "--config", config)

    def make_ca(self, name: str) -> Path:
        self.add_command(name, "fourmap-rpki", BUILD / "fourmap-rpki")
        ca = self.nodes[name].directory / "ca"
        self.ask(name, "fourmap-rpki", "ca", "init", ca, "--resources", "0.0.0.0/0,2001:db8::/32")
        return ca

    def start_validator(self, name: str, *options: str) -> None:
        """On the repository of the node's CA."""
        node = self.nodes[name]
        ca = node.directory / "ca"
        inputs: list[Word] = ["--tal", ca / "ta.tal", "--repository", ca / "repository"]
        node.start("validator", BUILD / "fourmap-rpki", "serve", *inputs, "--refresh=1s", *options)

    def start_echo(self, name: str, address: str) -> None:
        self.nodes[name].start("echo", *TRAFFIC, "serve", address)

    def add_command(self, name: str, command: str, *words: Word) -> None:
        """Puts a command on the path of the node's shell."""
        script = self.nodes[name].directory / "bin" / command
        script.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, words))} "$@"\n')
        script.chmod(0o755)

    def ask(self, name: str, command: str, *words: Word) -> str:
        """Runs one of the node's commands."""
        return run("sh", self.nodes[name].directory / "bin" / command, *words)

    def fourmapctl(self, name: str, *words: str) -> Any:
        return json.loads(self.ask(name, "fourmapctl", *words, "--json"))

    def show(self, name: str, listing: str) -> Any:
        return self.fourmapctl(name, "show", listing)[listing]

    def packets(self, name: str) -> Any:
        """The counters of the PE's workers."""
        return self.fourmapctl(name, "status")["packets"]

    def recent_logs(self) -> str:
        logs = sorted(self.directory.glob("*/*.log"))
        tails = ((log, log.read_text(errors="replace").splitlines()[-8:]) for log in logs)
        return "\n".join(f"--- {log}\n" + "\n".join(lines) for log, lines in tails if lines)

    @contextlib.contextmanager
    def connect(self, name: str, *addresses: str) -> Iterator[Callable[[], bool]]:
        """One TCP connection from a node to an echo's address, and from a second address if there
        is one. Each call sends 200 kB, and says if they came back."""
        command = self.nodes[name].command(*TRAFFIC, "send", *addresses)
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0) as client:

            def exchange() -> bool:
                assert client.stdin and client.stdout
                with contextlib.suppress(BrokenPipeError):
                    client.stdin.write(b"\n")
                answer = client.stdout.readline()
                if answer == b"damaged\n":
                    raise AssertionError("TCP delivered other bytes than were sent")
                return answer == b"intact\n"

            try:
                yield exchange
            finally:
                client.kill()
