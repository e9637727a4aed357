"""Building the draft's network, and what can be done to it while it runs."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from lab import bird, pe
from lab.namespaces import wait_until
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
from lab.testbed import Testbed


class Lab(Testbed):
    def __init__(self, name: str) -> None:
        super().__init__(name, NODES)
        self.ca = self.nodes["rpki"].directory / "ca"
        self.forwarding = "both"

    def up(self, forwarding: str) -> None:
        """Returns when TCP passes from N1 to N2. If that fails, nothing is left behind."""
        self.forwarding = forwarding
        with self.building():
            self.wire()
            self.start_rpki()
            for name in NODES:
                self.start_router(name)
            wait_until(self.tcp_passes, "TCP passes from n1 to n2")

    def wire(self) -> None:
        for one, other, stem in LINKS:
            self.link(one, other, CORE_MTU if ":" in stem else 1500)
        for name, node in self.nodes.items():
            for end in ends_of(name):
                node.ip(f"address add {end.address}/{64 if end.in_core else 30} dev {end.peer}")
        self.nodes["rpki"].ip(f"route add default via {ends_of('rpki')[0].peer_address}")

    def start_rpki(self) -> None:
        self.make_ca("rpki")
        self.moa("sign", CUSTOMERS["n1"].block, "pe1")
        self.moa("sign", CUSTOMERS["n2"].block, "pe2")
        for name, router in PES.items():
            self.sign_roa(router.mapping_prefix, name)
        ports = [f"--listen=[{VALIDATOR}]:{MOA_PORT}", f"--listen-roas=[{VALIDATOR}]:{ROA_PORT}"]
        self.start_validator("rpki", *ports)

    def start_router(self, name: str) -> None:
        node = self.nodes[name]
        if name == "rpki":
            return
        if customer := CUSTOMERS.get(name):
            node.ip(f"address add {customer.host}/32 dev lo")
            self.start_echo(name, customer.host)
        (node.directory / "bird.conf").write_text(bird.config(name))
        self.start_bird(name)
        if name in PES:
            (node.directory / "fourmapd.toml").write_text(pe.config(name, self.forwarding))
            self.start_fourmapd(name)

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

    def connection(self) -> AbstractContextManager[Callable[[], bool]]:
        return self.connect("n1", CUSTOMERS["n2"].host)

    def tcp_passes(self) -> bool:
        with self.connection() as exchange:
            return exchange()
