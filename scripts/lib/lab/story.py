"""The guided tour. Each thing that it says has happened, it has first seen happen."""

import signal
import textwrap
from collections.abc import Callable

from lab.lab import Lab
from lab.namespaces import LabError, wait_until
from lab.plan import CUSTOMERS, PES, PICTURE

BLOCK = CUSTOMERS["n2"].block
HALF = BLOCK.replace("/24", "/25")  # N2's host lies in it.


class Story:
    def __init__(self, lab: Lab, pause: bool) -> None:
        self.lab = lab
        self.pause = pause

    def tell(self, forwarding: str) -> None:
        print(f"{PICTURE}\nBuilding the lab, with {forwarding} ...", flush=True)
        self.lab.up(forwarding)
        try:
            self.traffic_flows()
            self.rogue_gets_nothing()
            with self.lab.connection() as exchange:
                self.second_pe_is_authorised(exchange)
                self.traffic_fails_over(exchange)
            self.moa_is_revoked()
            self.first_pe_returns()
        except LabError as error:
            raise LabError(f"{error}\n{self.lab.recent_logs()}") from None
        finally:
            self.lab.down()
        print("\nThe end. The lab has been removed.")

    def chapter(self, title: str, text: str) -> None:
        if self.pause:
            input("\nPress Enter to go on. ")
        print(f"\n== {title}\n{textwrap.fill(text, 100)}", flush=True)

    def show(self, node: str, *command: str) -> None:
        output = textwrap.indent(self.lab.ask(node, *command).expandtabs().rstrip(), "    ")
        print(f"\n    {node}# {' '.join(command)}\n{output}", flush=True)

    def see(self, condition: Callable[[], object], what: str) -> None:
        wait_until(condition, what)
        print(f"  * {what}", flush=True)

    def confirm(self, holds: bool, what: str) -> None:
        if not holds:
            raise LabError(f"it is not so that {what}")
        print(f"  * {what}", flush=True)

    def see_rule(self, block: str, peer: str, state: str) -> None:
        self.see(
            lambda: self.lab.rule_state("pe1", block, peer) == state,
            f"at pe1, the rule for {block} from {peer} is {state}",
        )

    def forwarded(self, node: str) -> list[str]:
        counts = self.lab.packets(node)["forwarded"]
        return [f"{count} {how}" for how, count in counts.items() if count]

    def traffic_flows(self) -> None:
        self.chapter(
            "Traffic flows",
            "N1 and N2 announce their blocks to their PEs in IPv4 BGP. Each holder has signed a "
            "MOA for its PE's mapping prefix, so the PEs exchange the blocks as mapping rules.",
        )
        self.see_rule(BLOCK, "pe2", "installed")
        self.confirm(self.lab.tcp_passes(), "200 kB of TCP went from n1 to n2 and back, unchanged")
        print(f"  * packets at pe1: {', '.join(self.forwarded('pe1'))}")
        self.show("pe1", "fourmapctl", "show", "rules")
        self.show("n1", "birdc", "show", "route", BLOCK, "all")

    def rogue_gets_nothing(self) -> None:
        self.chapter(
            "A rogue PE announces a more specific rule",
            f"It claims {HALF}, where N2's host is, for its own mapping prefix. The longest match "
            "would give it the traffic, but no MOA names that prefix.",
        )
        self.lab.rogue_claims(HALF, PES["rogue"].mapping_prefix)
        self.see_rule(HALF, "rogue", "invalid")
        self.confirm(self.lab.tcp_passes(), "TCP still reaches n2")
        self.confirm(self.lab.packets("rogue")["received"] == 0, "the rogue got no packet")
        self.show("pe1", "fourmapctl", "show", "rules")

    def second_pe_is_authorised(self, exchange: Callable[[], bool]) -> None:
        self.chapter(
            "The holder signs a MOA for a second PE",
            "N2 has announced its block to PE3 all along, but without a MOA PE3 kept it to itself.",
        )
        self.confirm(exchange(), "a long-lived TCP connection is open")
        self.confirm(self.lab.rule_state("pe1", BLOCK, "pe3") is None, "pe1 has no rule from pe3")
        self.lab.moa("sign", BLOCK, "pe3")
        self.see_rule(BLOCK, "pe3", "installed")
        self.show("pe1", "fourmapctl", "show", "rules")

    def traffic_fails_over(self, exchange: Callable[[], bool]) -> None:
        self.chapter(
            "PE2 fails, and traffic moves to PE3",
            "PE2 freezes without a word. BFD tells P3, the core withdraws the route to PE2's "
            "mapping prefix, and PE1 stops using its rule long before the session would time out.",
        )
        self.lab.nodes["pe2"].signal(signal.SIGSTOP)
        self.see_rule(BLOCK, "pe2", "unreachable")
        self.confirm(exchange(), "the same TCP connection goes on: no PE held any state for it")
        carried = self.forwarded("pe3")
        self.confirm(len(carried) == 2, f"pe3 carries it both ways: {', '.join(carried)}")

    def moa_is_revoked(self) -> None:
        self.chapter(
            "The holder revokes that MOA",
            "The validator tells the PEs over RTR. With PE2 still frozen, no usable rule is left.",
        )
        self.lab.moa("revoke", BLOCK, "pe3")
        self.see(
            lambda: self.lab.rule_state("pe1", BLOCK, "pe3") is None, "pe3 has withdrawn its rule"
        )
        self.confirm(not self.lab.tcp_passes(), "TCP no longer reaches n2")
        peers = {peer["name"]: peer for peer in self.lab.show("pe1", "peers")}
        kept = (peers["pe3"]["state"], peers["pe3"]["sessions"]) == ("established", 1)
        self.confirm(kept, "the session with pe3 was never reset")
        self.show("pe3", "fourmapctl", "show", "rules")

    def first_pe_returns(self) -> None:
        self.chapter("PE2 returns", "Its MOA still holds.")
        self.lab.nodes["pe2"].signal(signal.SIGCONT)
        self.see(self.lab.tcp_passes, "TCP reaches n2 again")
        self.confirm(self.lab.packets("rogue")["received"] == 0, "the rogue never got a packet")
