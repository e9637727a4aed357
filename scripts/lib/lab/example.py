"""The operator's network of examples/network, run from copies of the files that are there."""

import shutil
from collections.abc import Callable
from contextlib import AbstractContextManager
from itertools import combinations

from lab.namespaces import wait_until
from lab.plan import CORE_MTU, MOA_PORT
from lab.testbed import ROOT, Testbed

FILES = ROOT / "examples/network"
HOSTS = ("c1", "c2", "server")
IPV4_ROUTERS = ("up1", "up2")
VALIDATOR = "rr"


def read_addresses() -> dict[tuple[str, str], str]:
    """By node and interface, each with its prefix length."""
    lines = (FILES / "addresses").read_text().splitlines()
    rows = (line.partition("#")[0].split() for line in lines)
    return {(node, interface): address for node, interface, address in filter(None, rows)}


class Example(Testbed):
    def __init__(self, name: str) -> None:
        self.addresses = read_addresses()
        super().__init__(name, (node for node, _ in self.addresses))

    def loopback(self, name: str) -> str:
        return self.addresses[name, "lo"].partition("/")[0]

    def up(self) -> None:
        """Returns when TCP passes between each two hosts. If that fails, nothing is left behind."""
        with self.building():
            for name, node in self.nodes.items():
                shutil.copytree(FILES / name, node.directory, dirs_exist_ok=True)
            self.wire()
            self.start_rpki()
            for name in self.nodes:
                self.start_daemons(name)
            for one, other in combinations(HOSTS, 2):
                self.wait_for_tcp(one, other)

    def wire(self) -> None:
        for (name, interface), address in self.addresses.items():
            if interface != "lo" and name < interface:
                self.link(name, interface, CORE_MTU if ":" in address else 1500)
        for (name, interface), address in self.addresses.items():
            self.nodes[name].ip(f"address add {address} dev {interface}")
        for name, node in self.nodes.items():
            # A new namespace has the machine's own settings for IPv4. Paths here are asymmetric.
            filters = (f"net.ipv4.conf.{i}.rp_filter=0" for n, i in self.addresses if n == name)
            forwards = f"net.ipv4.ip_forward={int(name in IPV4_ROUTERS)}"
            node.run("sysctl", "-qw", forwards, "net.ipv4.conf.all.rp_filter=0", *filters)

    def start_rpki(self) -> None:
        ca = self.make_ca(VALIDATOR)
        moas = ca.with_name("moas.csv")
        self.ask(VALIDATOR, "fourmap-rpki", "moa", "sign", "--ca", ca, "--file", moas)
        self.start_validator(VALIDATOR, f"--listen=[{self.loopback(VALIDATOR)}]:{MOA_PORT}")

    def start_daemons(self, name: str) -> None:
        """Each one that the node has a config for."""
        for config, start in (
            ("bird.conf", self.start_bird),
            ("frr.conf", self.start_frr),
            ("fourmapd.toml", self.start_fourmapd),
        ):
            if (FILES / name / config).exists():
                start(name)
        if name in HOSTS:
            self.start_echo(name, self.loopback(name))

    def connection(self, one: str, other: str) -> AbstractContextManager[Callable[[], bool]]:
        return self.connect(one, self.loopback(other), self.loopback(one))

    def wait_for_tcp(self, one: str, other: str) -> None:
        def passes() -> bool:
            with self.connection(one, other) as exchange:
                return exchange()

        wait_until(passes, f"TCP passes from {one} to {other}")
