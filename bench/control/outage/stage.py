"""What all rows share: the table, the traffic through it, and how an event is measured."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from control import wire
from control.flows import EMPTY, Flows, spread_over
from control.rig import Load
from control.table import mapping_prefix
from control.watch import Figures

PACKETS_A_SECOND = 10_000
# How long the traffic goes on after it is back, in case some of it is lost late.
TAIL = 1
MAIN, TWIN = 1, 2


@dataclass
class Stage:
    directory: Path
    build: Path
    load: Load
    rows: list[str]
    runs: int
    events: dict[str, list[Figures]] = field(default_factory=dict)

    def runs_of(self, row: str) -> range:
        return range(self.runs if row in self.rows else 0)

    def blocks(self, count: int) -> list[int]:
        """Half of them spread over the order of addresses, and half over that of sending."""
        sent = list(self.load.table.egress_of)
        return [*spread_over(sorted(sent), count // 2), *spread_over(sent, count // 2)]

    def from_core(self, blocks: list[int]) -> list[bytes]:
        """A frame from each block, under its own mapping prefix."""
        egress = self.load.table.egress_of
        return [wire.from_core(wire.NEAR, EMPTY, b + 1, mapping_prefix(egress[b])) for b in blocks]

    def both_ways(self, blocks: list[int]) -> Flows:
        """Across the links of `wire.make_links`."""
        flows = Flows(2 * len(blocks) / PACKETS_A_SECOND)
        flows.send_on("customer-far", [wire.from_customer(block + 1, EMPTY) for block in blocks])
        flows.send_on("core-far", self.from_core(blocks))
        flows.receive_on("core-far", wire.IPV6, MAIN)
        flows.receive_on("customer-far", wire.IPV4, MAIN)
        return flows

    @contextlib.contextmanager
    def event(self, name: str, traffic: Callable[[], Flows], ends_by: int = MAIN) -> Iterator[None]:
        """Measures from before the body until every flow arrives again."""
        print(f"  {name}", file=sys.stderr)
        with traffic() as flows, flows.running():
            flows.wait_until_by(MAIN)  # So that no loss is left from the event before.
        with traffic() as flows:
            with flows.running():
                flows.wait_until_by(MAIN)
                start = time.monotonic()
                yield
                flows.wait_until_by(ends_by)
                seconds = time.monotonic() - start
                time.sleep(TAIL)
            figures = flows.figures()
        figures |= {"worst_loss_s": figures["worst_loss_ms"] / 1000, "seconds": round(seconds, 2)}
        self.events.setdefault(name, []).append(figures)
