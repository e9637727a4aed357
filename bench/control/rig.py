"""What all measurements share: the tables at their sizes, and a PE with its cache."""

import contextlib
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from control import messages, peers
from control.cache import Cache, moas_of
from control.routers import OWN_MOAS, XDP_PORTS, Fourmapd, Router, pe_peer
from control.table import Table
from control.threads import wait_for
from control.watch import Figures, Watch
from control.wire import add_neighbours

SAMPLE = 1000
INTERNET = 0.902  # Of the whole table, which by default has a million blocks.


class Load:
    """A table in each form in which it is sent. Reading a form encodes it, once."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.sample = table.sample(SAMPLE)

    @cached_property
    def rules(self) -> bytes:
        return b"".join(map(messages.as_rules, self.table.groups))

    @cached_property
    def routes(self) -> bytes:
        return b"".join(map(messages.as_routes, self.table.groups))

    @cached_property
    def upstream_routes(self) -> bytes:
        return b"".join(messages.as_routes(g, messages.UPSTREAM_AS) for g in self.table.groups)

    @cached_property
    def moas(self) -> bytes:
        return moas_of(self.table)


@dataclass
class Rig:
    directory: Path
    build: Path
    table: Table
    chosen: list[str]
    runs: int
    blocks: int
    events: dict[str, Figures] = field(default_factory=dict)
    failovers: dict[str, list[Figures]] = field(default_factory=dict)
    loads: dict[float, Load] = field(default_factory=dict)

    def load(self, share: float) -> Load:
        if share not in self.loads:
            self.loads[share] = Load(self.table.part(share))
        return self.loads[share]

    @contextlib.contextmanager
    def pe(self, config: str, moas: bytes = b"", ports: str = XDP_PORTS) -> Iterator[Watch]:
        """A PE that forwards and is idle. It has a sender and a bystander beside `config`."""
        config = ports + pe_peer(peers.SENDER) + pe_peer(peers.BYSTANDER) + config
        add_neighbours()
        with Cache(OWN_MOAS + moas) as cache, Fourmapd(self.directory, self.build, config) as pe:
            pe.wait_until_forwarding()
            pe.wait_until_idle()
            yield Watch(pe, cache)

    @contextlib.contextmanager
    def event(self, name: str, watch: Watch, fresh: bool = False) -> Iterator[Figures]:
        """Measures the body if the event is chosen. Otherwise it only prepares for a later one."""
        figures: Figures = {}
        if name not in self.chosen:
            yield figures
            return watch.pe.wait_until_idle()
        print(f"  {name}", file=sys.stderr)
        with watch.event(figures, fresh):
            yield figures
        self.events[name] = figures


def client_config(count: int) -> str:
    return "".join(pe_peer(address, exports=True) for address in peers.client_addresses(count))


def wait_until_reflected(router: Router, clients: peers.Clients, routes: int) -> float:
    """Returns when the last client got its last UPDATE. A busy router is asked nothing."""

    def is_quiet() -> bool:
        return time.monotonic() > clients.last_heard + 0.3

    wait_for(
        lambda: is_quiet() and router.fewest_sent() >= routes and is_quiet(),
        "the clients to have the table",
        period=0.1,
    )
    return clients.last_heard
