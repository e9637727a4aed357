"""The row with two PEs that offer one mapping prefix by OSPF, of which the nearer is frozen.

traffic ---- router ---- pe1
                '------- pe2
"""

import contextlib
import signal

from control import wire
from control.failover.namespace import Namespace
from control.flows import Flows
from control.outage.pe import XDP_PORTS, Pe, host
from control.outage.stage import MAIN, PACKETS_A_SECOND, TWIN, Stage
from control.routers import AnyBird

BLOCKS = 20
BIRD = "log stderr all;\nrouter id 10.255.0.{number};\nprotocol device {{ }}\n"
LINK = 'interface "{name}" {{ type ptp; hello 1; dead 40; cost {cost}; }};'
ROUTER = """
protocol kernel {{ ipv6 {{ export all; }}; }}
protocol ospf v3 {{ ipv6; area 0 {{ {links} }}; }}
"""
BESIDE = """
protocol kernel {{ kernel table 464; learn; ipv6 {{ preference 200; }}; }}
protocol ospf v3 {{ ipv6 {{ export where source = RTS_INHERIT; }}; area 0 {{ {links} }}; }}
"""


class Twins(contextlib.ExitStack):
    def __init__(self, stage: Stage) -> None:
        super().__init__()
        self.frames = stage.from_core(stage.blocks(BLOCKS))
        self.router = self.enter_context(Namespace())
        self.router.ip(
            f"link add entry address {wire.PE_MAC} type veth peer name entry-far",
            *(f"link set dev {end} up" for end in ("entry", "entry-far")),
        )
        self.hosts: dict[int, Namespace] = {}
        self.pes: dict[int, Pe] = {}
        self.stage = stage

    def start(self) -> None:
        links = ""
        for number in (MAIN, TWIN):
            name = f"pe{number}"
            self.hosts[number] = self.enter_context(host())
            wire.ip(
                "address add fe80::1/64 dev core nodad",
                f"link set dev core-far netns {self.router.path} name {name}",
            )
            self.router.ip(f"link set dev {name} up")
            self.pes[number] = pe = self.enter_context(Pe(self.stage, XDP_PORTS))
            config = BIRD.format(number=number) + BESIDE.format(
                links=LINK.format(name="core", cost=10)
            )
            self.enter_context(AnyBird(pe.directory, config))
            links += LINK.format(name=name, cost=10 * number)
        with self.router.entered():
            config = BIRD.format(number=9) + ROUTER.format(links=links)
            self.enter_context(AnyBird(self.stage.directory, config))

    def flows(self) -> Flows:
        flows = Flows(len(self.frames) / PACKETS_A_SECOND)
        with self.router.entered():
            flows.send_on("entry-far", self.frames)
        for number, namespace in self.hosts.items():
            with namespace.entered():
                flows.receive_on("customer-far", wire.IPV4, number)
        return flows


def on_twins(stage: Stage) -> None:
    with Twins(stage) as twins:
        twins.start()
        main = twins.pes[MAIN].process
        for _ in stage.runs_of("frozen"):
            for pe in twins.pes.values():
                pe.wait_until_settled()
            with stage.event("frozen", twins.flows, ends_by=TWIN):
                main.send_signal(signal.SIGSTOP)
            # Only now, or the packets that wait in its queues would count as delivered.
            main.send_signal(signal.SIGCONT)
