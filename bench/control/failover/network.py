"""The network, with each router in a namespace of its own.

upstream ---- pe3 ---- core ---- pe1 ---- switch ---- customer
                         '------ pe2 --------------------'

The switch lets the path to the customer go silent while both ends keep their carrier.
"""

import contextlib
import itertools
import subprocess
from collections.abc import Sequence

from control import cache, messages, peers, wire
from control.failover import configs
from control.failover.configs import BACKUP, INGRESS, MAIN, PES
from control.failover.namespace import Namespace
from control.rig import Load, Rig
from control.routers import AnyBird, Fourmapd
from control.table import Block
from control.threads import wait_for


class Network(contextlib.ExitStack):
    def __init__(self, rig: Rig) -> None:
        super().__init__()
        self.rig = rig
        names = ("upstream", "core", "switch", "customer", *(f"pe{number}" for number in PES))
        self.nodes = {name: self.enter_context(Namespace()) for name in names}
        self.pes: dict[int, Fourmapd] = {}
        self.birds: dict[str, AnyBird] = {}
        self.indexes = itertools.count(2)

    def link(self, one: str, one_end: str, other: str, other_end: str, options: str = "") -> None:
        # Linux may sit on the news of a lost carrier for a second if both ends have one index.
        near, far = (f"name {end} index {next(self.indexes)}" for end in (one_end, other_end))
        far += f" netns {self.nodes[other].path}"
        self.nodes[one].ip(f"link add {near} {options} type veth peer {far}")
        for name, end in ((one, one_end), (other, other_end)):
            self.nodes[name].ip(f"link set dev {end} up")

    def connect(self) -> None:
        for number in PES:
            name = f"pe{number}"
            self.link(name, "core", "core", name)
            self.nodes[name].ip(f"address add 2001:db8:{number}::2/64 dev core")
            self.nodes["core"].ip(f"address add 2001:db8:{number}::1/64 dev {name}")
        self.link("pe3", "upstream", "upstream", "pe3", f"address {wire.PE_MAC}")
        self.nodes["pe3"].ip("address add 10.0.1.1/24 dev upstream")
        self.nodes["upstream"].ip(f"address add {messages.IPV4_NEXT_HOP}/24 dev pe3")

        self.link("pe1", "customer", "switch", "pe1")
        self.link("switch", "customer", "customer", "pe1")
        self.link("pe2", "customer", "customer", "pe2")
        self.nodes["switch"].ip(
            "link add name switch up type bridge",
            *(f"link set dev {port} master switch" for port in ("pe1", "customer")),
        )
        for number in (MAIN, BACKUP):
            self.nodes[f"pe{number}"].ip(f"address add 10.0.{number}.1/30 dev customer")
            self.nodes["customer"].ip(f"address add 10.0.{number}.2/30 dev pe{number}")

    def start_bird(self, name: str, config: str) -> None:
        directory = self.rig.directory / name
        directory.mkdir()
        with self.nodes[name].entered():
            self.birds[name] = self.enter_context(AnyBird(directory, config))

    def start_pe(self, number: int, config: str, moas: bytes) -> None:
        name = f"pe{number}"
        self.start_bird(name, configs.bird_beside(number))
        with self.nodes[name].entered():
            self.enter_context(cache.Cache(moas))
            router = Fourmapd(self.rig.directory / name, self.rig.build, config, head="")
            self.pes[number] = self.enter_context(router)

    def start(self, blocks: Sequence[Block], load: Load) -> None:
        """Returns when each PE has the upstream's table."""
        self.connect()
        prefixes = (bytes.fromhex(f"20010db80{number}") for number in (MAIN, BACKUP))
        moas = b"".join(
            cache.moa(prefix, blocks[start : start + cache.BLOCKS_PER_PDU])
            for prefix in prefixes
            for start in range(0, len(blocks), cache.BLOCKS_PER_PDU)
        )
        self.start_bird("core", configs.core_router())
        self.start_pe(MAIN, configs.main_pe(), moas)
        self.start_pe(BACKUP, configs.access_pe(BACKUP), moas)
        self.start_pe(INGRESS, configs.ingress_pe(), moas)
        self.start_bird("customer", configs.customer(blocks))
        stream = load.upstream_routes
        wait_for(lambda: all(pe.listens() for pe in self.pes.values()), "the PEs to start")
        with self.nodes["pe3"].entered():
            upstream = self.enter_context(peers.establish(peers.UPSTREAM, messages.UPSTREAM_AS))
        peers.send_in_background(upstream, stream)
        wait_for(
            lambda: all(self.rules(number, "installed") >= load.table.size for number in PES),
            "the PEs to have the table",
            period=0.2,
        )

    def rules(self, number: int, state: str) -> int:
        return int(self.pes[number].ask("status")[0]["rules"][state])

    def command_main_pe(self, *words: str) -> None:
        command = [str(self.rig.build / "fourmapctl"), f"--socket={self.pes[MAIN].socket}", *words]
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)

    def reload_main_pe(self, config: str) -> None:
        self.pes[MAIN].config.write_text(config)
        self.command_main_pe("reload")

    def bfd_is_up(self) -> bool:
        """As the customer sees it, on its link to the main PE."""
        lines = self.birds["customer"].converse("show bfd sessions", "0000 ")
        return any({"pe1", "Up"} <= set(line.split()) for line in lines)

    def core_has_route(self, number: int) -> bool:
        """To the PE's mapping prefix."""
        with self.nodes["core"].entered():
            return bool(
                subprocess.check_output(["ip", "-6", "route", "show", f"2001:db8:{number}00::/40"])
            )
