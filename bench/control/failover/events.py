"""The faults and the planned changes. Each run leaves the network as it found it."""

import contextlib
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from control import wire
from control.failover import configs
from control.failover.configs import BACKUP, INGRESS, MAIN
from control.failover.network import Network
from control.flows import EMPTY, Flows, spread_over
from control.rig import INTERNET, Rig
from control.routers import Fourmapd
from control.table import address_of
from control.threads import wait_for

# How long the traffic goes on after it has moved, in case some of it is lost late.
TAIL = 1
FLOWS = 50
PERIOD = 0.005


class Scene:
    def __init__(self, rig: Rig, network: Network) -> None:
        self.rig, self.network = rig, network
        first = address_of(configs.CUSTOMER_SPACE.partition("/")[0])
        self.blocks = [(first + (number << 8), 24) for number in range(rig.blocks)]
        load = rig.load(INTERNET)
        self.source = load.sample[0] + 1
        network.start(self.blocks, load)
        self.wait_for_both_pes()

    def customer_session(self) -> dict[str, object]:
        peers = self.network.pes[MAIN].ask("peers")
        return dict(next(peer for peer in peers if peer["name"] == "customer"))

    def wait_for_both_pes(self) -> None:
        """Until the ingress has the main PE's rules, with the other's standing by, and is idle."""
        wait_for(
            lambda: self.network.rules(INGRESS, "standby") == len(self.blocks),
            "both PEs to serve the customer",
            period=0.05,
        )
        with ThreadPoolExecutor() as threads:
            list(threads.map(Fourmapd.wait_until_idle, self.network.pes.values()))

    def flows(self) -> Flows:
        """From the upstream to a spread of the customer's blocks."""
        made = Flows(PERIOD)
        hosts = spread_over([address + 1 for address, _ in self.blocks], FLOWS)
        head = wire.ETHERNET + wire.IPV4.to_bytes(2)
        with self.network.nodes["upstream"].entered():
            made.send_on("pe3", [head + wire.udp(self.source, host, EMPTY) for host in hosts])
        with self.network.nodes["customer"].entered():
            for number in (MAIN, BACKUP):
                made.receive_on(f"pe{number}", wire.IPV4, number)
        return made

    @contextlib.contextmanager
    def event(self, name: str, before: int, after: int) -> Iterator[Flows]:
        """Measures the body, which moves the traffic from one PE to another."""
        print(f"  {name}", file=sys.stderr)
        with self.flows() as flows, flows.running():
            flows.wait_until_by(before)  # So that all neighbours are resolved.
        with self.flows() as flows:
            with flows.running():
                flows.wait_until_by(before)
                yield flows
                flows.wait_until_by(after)
                time.sleep(TAIL)
            self.rig.failovers.setdefault(name, []).append(flows.figures())

    def link_goes_down(self) -> None:
        """Without BFD, which would otherwise be the one to notice if the PE did not."""
        switch = self.network.nodes["switch"]
        with self.event("link-down", MAIN, BACKUP):
            switch.ip("link set dev pe1 down")
        # The customer must lose its session too, or it would refuse a new one.
        switch.ip("link set dev customer down", "link set dev pe1 up", "link set dev customer up")
        self.wait_for_both_pes()

    def policy_changes(self) -> None:
        """There and back."""
        sessions = self.customer_session()["sessions"]
        with self.event("policy", MAIN, MAIN) as flows:
            self.network.reload_main_pe(configs.main_pe(configs.DEPREFERRED))
            flows.wait_until_by(BACKUP)
            time.sleep(TAIL)
            self.network.reload_main_pe(configs.main_pe())
        if self.customer_session()["sessions"] != sessions:
            raise AssertionError("the changed policy has reset the session")
        self.wait_for_both_pes()

    def drains(self) -> None:
        with self.event("drain", MAIN, BACKUP):
            self.network.command_main_pe("drain")
            wait_for(lambda: not self.network.core_has_route(MAIN), "the IGP to follow", period=0.1)
        with self.event("undrain", BACKUP, MAIN):
            self.network.command_main_pe("undrain")
        self.wait_for_both_pes()

    def path_goes_silent(self) -> None:
        switch = self.network.nodes["switch"]
        wait_for(self.network.bfd_is_up, "BFD to come up", period=0.1)
        self.wait_for_both_pes()
        with self.event("silent-path", MAIN, BACKUP):
            switch.ip("link set dev customer nomaster")
        switch.ip("link set dev customer master switch")


def failover(rig: Rig) -> None:
    with Network(rig) as network:
        scene = Scene(rig, network)
        for _ in range(rig.runs):
            scene.link_goes_down()
            scene.policy_changes()
            scene.drains()
        network.reload_main_pe(configs.main_pe(bfd=True))
        for _ in range(rig.runs):
            scene.path_goes_silent()
