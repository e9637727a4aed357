"""The same work for fourmapd and for BIRD, in turn, with no probe of the loop to disturb either."""

import time
from collections.abc import Callable
from functools import partial

from control import peers
from control.rig import SAMPLE, Rig, client_config, wait_until_reflected
from control.routers import DEVICE_PORTS, XDP_PORTS, Bird, Router
from control.table import Table
from control.threads import wait_for
from control.wire import Wire

Run = dict[str, float]
CLIENTS, REFLECTED_SHARE = 200, 0.1


def load_rules(ports: str, rig: Rig) -> Run:
    """From the first UPDATE until packets show that the rules are in the workers' tables."""
    load = rig.load(1)
    stream = load.rules
    with (
        rig.pe("", load.moas, ports) as watch,
        peers.establish(peers.SENDER) as sender,
        Wire() as link,
    ):
        start = time.monotonic()
        peers.send_in_background(sender, stream)
        link.wait_until_mapped(load.table, load.sample)
        seconds = time.monotonic() - start
        packets = {"packets_sent": link.markers_sent, "packets_lost": link.markers_lost}
        link.wait_until_mapped(load.table, load.table.sample(20 * SAMPLE))
        watch.pe.wait_until_idle()
        if watch.pe.ask("status")[0]["rules"]["installed"] < load.table.size:
            raise AssertionError("not every rule is installed")
        peak = watch.pe.peak_bytes()
        tables = watch.pe.metrics().get("fourmap_table_memory_bytes", 0)
    memory = {"megabytes": peak / 1e6, "megabytes_without_tables": (peak - tables) / 1e6}
    return {"seconds": seconds} | memory | packets


def bird_loads_routes(rig: Rig) -> Run:
    load = rig.load(1)
    stream = load.routes
    with Bird(rig.directory) as bird, peers.establish(peers.SENDER) as sender:
        start = time.monotonic()
        peers.send_in_background(sender, stream)
        wait_for(lambda: bird.counts("sender", "imported") == [load.table.size], "the routes")
        run = {"seconds": time.monotonic() - start, "megabytes": bird.peak_bytes() / 1e6}
    return run


def reflect(router: Router, stream: bytes, table: Table) -> Run:
    """From the first UPDATE that it gets to the last that a client gets."""
    with peers.Clients(CLIENTS) as clients, peers.establish(peers.SENDER) as sender:
        router.wait_until_idle()
        start = time.monotonic()
        peers.send_in_background(sender, stream)
        seconds = wait_until_reflected(router, clients, table.size) - start
        clients.check(table)
    return {"seconds": seconds, "megabytes": router.peak_bytes() / 1e6}


def reflect_rules(rig: Rig) -> Run:
    load = rig.load(REFLECTED_SHARE)
    with rig.pe(client_config(CLIENTS), load.moas) as watch:
        return reflect(watch.pe, load.rules, load.table)


def bird_reflects_routes(rig: Rig) -> Run:
    load = rig.load(REFLECTED_SHARE)
    with Bird(rig.directory, CLIENTS) as bird:
        run = reflect(bird, load.routes, load.table)
    return run


COMPARISONS: dict[str, tuple[Callable[[Rig], Run], Callable[[Rig], Run]]] = {
    "load-device": (partial(load_rules, DEVICE_PORTS), bird_loads_routes),
    "load-xdp": (partial(load_rules, XDP_PORTS), bird_loads_routes),
    "reflect-race": (reflect_rules, bird_reflects_routes),
}
