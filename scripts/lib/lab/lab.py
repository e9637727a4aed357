"""Building and removing the lab, and what can be done to it while it runs."""

import contextlib
import json
import os
import shlex
import subprocess
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from lab import bird, pe
from lab.namespaces import LabError, Node, Word, run, wait_until
from lab.plan import (
    AS_NUMBERS,
    CORE_MTU,
    CUSTOMERS,
    LINKS,
    MOA_PORT,
    NODES,
    P_ROUTERS,
    PES,
    ROA_PORT,
    VALIDATOR,
    ends_of,
)

BUILD = Path(os.environ.get("FOURMAP_BUILD", Path(__file__).parents[3] / "build")).resolve()
TRAFFIC = ("/usr/bin/python3", "-I", Path(__file__).with_name("traffic.py"))


class Lab:
    def __init__(self, name: str) -> None:
        self.directory = Path("/run", f"fourmap-lab-{name}")
        self.nodes = {n: Node(f"{self.directory.name}-{n}", self.directory / n) for n in NODES}
        self.ca = self.nodes["rpki"].directory / "ca"
        self.forwarding = "both"

    def up(self, forwarding: str) -> None:
        """Returns when TCP passes from N1 to N2. If that fails, nothing is left behind."""
        try:
            self.directory.mkdir()
        except FileExistsError:
            name = self.directory.name.removeprefix("fourmap-lab-")
            raise LabError(f"that lab is up; run scripts/lab down --name {name}") from None
        self.forwarding = forwarding
        try:
            self.wire()
            self.start_rpki()
            for name in NODES:
                self.start_router(name)
            wait_until(self.tcp_passes, "TCP passes from n1 to n2")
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

    def wire(self) -> None:
        for node in self.nodes.values():
            node.create()
            node.run("sysctl", "-qw", "net.ipv6.conf.all.forwarding=1")
        for one, other, stem in LINKS:
            mtu = f"mtu {CORE_MTU if ':' in stem else 1500}"
            far = f"name {one} {mtu} netns {self.nodes[other].namespace}"
            self.nodes[one].ip(f"link add name {other} {mtu} type veth peer {far}")
        for name, node in self.nodes.items():
            for end in ends_of(name):
                # With offloads, veth hands over partial checksums and segments above the MTU.
                node.run("ethtool", "-K", end.peer, "tx", "off")
                address = f"{end.address}/{64 if end.in_core else 30}"
                node.ip(f"address add {address} dev {end.peer}", f"link set dev {end.peer} up")
        self.nodes["rpki"].ip(f"route add default via {ends_of('rpki')[0].peer_address}")

    def start_rpki(self) -> None:
        node, program = self.nodes["rpki"], BUILD / "fourmap-rpki"
        self.add_command("rpki", "fourmap-rpki", program)
        run(program, "ca", "init", self.ca, "--resources", "0.0.0.0/0,2001:db8::/32")
        self.moa("sign", CUSTOMERS["n1"].block, "pe1")
        self.moa("sign", CUSTOMERS["n2"].block, "pe2")
        for name, router in PES.items():
            self.sign_roa(router.mapping_prefix, name)
        inputs: list[Word] = ["--tal", self.ca / "ta.tal", "--repository", self.ca / "repository"]
        ports = [f"--listen=[{VALIDATOR}]:{MOA_PORT}", f"--listen-roas=[{VALIDATOR}]:{ROA_PORT}"]
        node.start("validator", program, "serve", *inputs, *ports, "--refresh", "1s")

    def start_router(self, name: str) -> None:
        node = self.nodes[name]
        if name == "rpki":
            return
        if customer := CUSTOMERS.get(name):
            node.ip(f"address add {customer.host}/32 dev lo")
            node.start("echo", *TRAFFIC, "serve", customer.host)
        config, socket = node.directory / "bird.conf", node.directory / "bird.sock"
        config.write_text(bird.config(name))
        self.add_command(name, "birdc", "/usr/sbin/birdc", "-s", socket)
        node.start("bird", "/usr/sbin/bird", "-f", "-c", config, "-s", socket)
        if name in PES:
            config, socket = node.directory / "fourmapd.toml", node.directory / "fourmapd.sock"
            config.write_text(pe.config(name, self.forwarding))
            self.add_command(name, "fourmapctl", BUILD / "fourmapctl", "--socket", socket)
            node.start("fourmapd", BUILD / "fourmapd", "--config", config)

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

    def recent_logs(self) -> str:
        logs = sorted(self.directory.glob("*/*.log"))
        tails = ((log, log.read_text(errors="replace").splitlines()[-8:]) for log in logs)
        return "\n".join(f"--- {log}\n" + "\n".join(lines) for log, lines in tails if lines)

    def moa(self, verb: str, block: str, router: str) -> None:
        binding = ("--ipv4", block, "--mapping-prefix", PES[router].mapping_prefix)
        self.ask("rpki", "fourmap-rpki", "moa", verb, "--ca", self.ca, *binding)

    def sign_roa(self, prefix: str, router: str) -> None:
        origin = ("--asn", str(AS_NUMBERS[router]), "--prefix", prefix)
        self.ask("rpki", "fourmap-rpki", "roa", "sign", "--ca", self.ca, *origin)

    def rogue_claims(self, block: str, mapping_prefix: str) -> None:
        config = pe.config("rogue", self.forwarding, [(block, mapping_prefix)])
        (self.nodes["rogue"].directory / "fourmapd.toml").write_text(config)
        self.ask("rogue", "fourmapctl", "reload")

    def rogue_announces(self, prefixes: Sequence[str]) -> None:
        (self.nodes["rogue"].directory / "bird.conf").write_text(bird.config("rogue", prefixes))
        self.ask("rogue", "birdc", "configure")

    def core_has_roas(self) -> bool:
        tables = (self.ask(name, "birdc", "show route table roas") for name in P_ROUTERS)
        return all(router.mapping_prefix in table for table in tables for router in PES.values())

    def rule_state(self, name: str, block: str, peer: str) -> str | None:
        """What became of the rule for the block that the PE has from that peer."""
        for rule in self.show(name, "rules"):
            if rule["ipv4"] == block and rule.get("peer") == peer:
                return str(rule["state"])
        return None

    def packets(self, name: str) -> Any:
        """The counters of the PE's workers."""
        return self.fourmapctl(name, "status")["packets"]

    @contextlib.contextmanager
    def connection(self) -> Iterator[Callable[[], bool]]:
        """One TCP connection from N1 to N2. Each call sends 200 kB, and says if they came back."""
        command = self.nodes["n1"].command(*TRAFFIC, "send", CUSTOMERS["n2"].host)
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

    def tcp_passes(self) -> bool:
        with self.connection() as exchange:
            return exchange()
