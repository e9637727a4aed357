"""The events. Those that need the same PE with the same table follow one another on it."""

import contextlib
import re
import signal
import socket
import time
from collections.abc import Callable
from pathlib import Path

from control import messages, peers, wire
from control.failover.events import failover
from control.rig import INTERNET, Load, Rig, client_config, wait_until_reflected
from control.routers import OWN_MOAS, Fourmapd, ipv4_peer, pe_peer, table_of
from control.table import Group, address_of, mapping_prefix
from control.threads import wait_for
from control.watch import Watch, milliseconds
from control.wire import Wire, ip

CUSTOMERS = 200
DEFAULT_RULE: dict[str, object] = {"ipv4": "0.0.0.0/0", "mapping-prefix": "2001:db8:ff00::/40"}
UNASSIGNED = address_of("10.200.0.0")


def reflect(rig: Rig, name: str, watch: Watch, load: Load, count: int) -> contextlib.ExitStack:
    """The sessions last until the result is closed."""
    with contextlib.ExitStack() as sessions:
        clients = sessions.enter_context(peers.Clients(count))
        sender = sessions.enter_context(peers.establish(peers.SENDER))
        stream = load.rules
        with rig.event(name, watch) as figures:
            start = time.monotonic()
            peers.send_in_background(sender, stream)
            end = wait_until_reflected(watch.pe, clients, load.table.size)
            figures["seconds"] = round(end - start, 3)
        clients.check(load.table)
        kept = sessions.pop_all()
    return kept


def wait_for_neighbour(link: Wire, blocks: list[int], mac: str) -> None:
    link.wait_until_forwarded(blocks, lambda _, frame: frame.startswith(wire.mac_bytes(mac)))


def reflector(rig: Rig) -> None:
    load = rig.load(INTERNET)
    with (
        rig.pe(client_config(20), load.moas) as watch,
        reflect(rig, "reflect-20", watch, load, 20),
        Wire() as link,
    ):
        link.wait_until_mapped(load.table, load.sample)
        block = load.sample[0]
        prefix = mapping_prefix(load.table.egress_of[block]).ljust(16, b"\0")
        route = f"{socket.inet_ntop(socket.AF_INET6, prefix)}/48 via {wire.OTHER_GATEWAY}"
        with rig.event("ipv6-route", watch):
            ip(f"route add {route}")
            wait_for_neighbour(link, [block], wire.OTHER_MAC)
        ip(f"route delete {route}")

        with rig.event("neighbour", watch):
            ip(f"neighbour replace {wire.GATEWAY} dev core lladdr {wire.OTHER_MAC}")
            wait_for_neighbour(link, load.sample[:20], wire.OTHER_MAC)
        wire.add_neighbours()

        if "reload" in rig.chosen:
            with watch.pe.config.open("a") as config:
                config.write(table_of("rule", DEFAULT_RULE) + table_of("exception", DEFAULT_RULE))
            with rig.event("reload", watch):
                watch.pe.ask("reload")
                link.wait_until_forwarded([UNASSIGNED])


def wide_reflector(rig: Rig) -> None:
    load = rig.load(0.09)
    with rig.pe(client_config(200), load.moas) as watch:
        reflect(rig, "reflect-200", watch, load, 200).close()


def authorisations(rig: Rig) -> None:
    """The rules are there before, and wait for their MOAs."""
    load = rig.load(1)
    moas = load.moas
    with rig.pe("") as watch, peers.establish(peers.SENDER) as sender, Wire() as link:
        sender.sendall(load.rules)
        wait_for(lambda: watch.pe.rules() > load.table.size, "the rules", period=0.1)
        watch.pe.wait_until_idle()
        with rig.event("authorisations", watch):
            watch.cache.publish(moas)
            link.wait_until_mapped(load.table, load.sample)


def linux_routes() -> int:
    """Of IPv4, in all tables."""
    statistics = Path("/proc/net/fib_triestat").read_text()
    return sum(map(int, re.findall(r"Main:.*?Prefixes: +(\d+)", statistics, re.DOTALL)))


def customers_go_down(rig: Rig, watch: Watch, link: Wire) -> None:
    blocks = [address_of("10.128.0.0") + (number << 8) for number in range(CUSTOMERS)]
    with contextlib.ExitStack() as sessions:
        for address, block in zip(peers.customer_addresses(CUSTOMERS), blocks, strict=True):
            session = sessions.enter_context(peers.establish(address, messages.CUSTOMER_AS))
            session.sendall(messages.as_routes(Group([(block, 24)], (), 0), messages.CUSTOMER_AS))
        link.wait_until_forwarded(blocks)
        watch.pe.wait_until_idle()
        with rig.event("customers", watch):
            sessions.close()
            wait_for(lambda: link.probe(blocks) == {}, "the customers' blocks to go", period=0.02)


def restart(rig: Rig, watch: Watch, routes_before: int) -> None:
    pe: Fourmapd = watch.pe
    pe.kill()
    watch.cache.start_anew(OWN_MOAS)
    start = time.monotonic()
    pe.start()
    wait_for(pe.listens, "the PE to listen", period=0.002)
    with rig.event("restart", watch, fresh=True) as figures:
        pe.wait_until_forwarding()
        figures["seconds"] = round(time.monotonic() - start, 3)
    wait_for(lambda: linux_routes() <= routes_before, "the old routes to go", period=0.5)


def interworking_pe(rig: Rig) -> None:
    """It learns the Internet's routes from an upstream, and announces each as a rule."""
    load = rig.load(INTERNET)
    stream = load.upstream_routes
    ours = {"mapping-prefix": "2001:db8:100::/40", "or-longer": True}
    config = table_of("exception", DEFAULT_RULE | ours) + pe_peer(peers.OBSERVER, exports=True)
    config += ipv4_peer(peers.UPSTREAM, messages.UPSTREAM_AS, "external")
    for address in peers.customer_addresses(CUSTOMERS):
        config += ipv4_peer(address, messages.CUSTOMER_AS, "customer")
    routes_before = linux_routes()

    with rig.pe(config) as watch, Wire(towards_core=False) as link, contextlib.ExitStack() as stack:

        def learn() -> None:
            upstream = stack.enter_context(peers.establish(peers.UPSTREAM, messages.UPSTREAM_AS))
            peers.send_in_background(upstream, stream)
            link.wait_until_forwarded(load.sample)

        with peers.Observer(load.table) as observer, rig.event("upstream", watch) as learnt:
            learn()
            wait_for(lambda: observer.leads, "an announcement")
        learnt["announcement_lead_ms"] = milliseconds(max(observer.leads))
        learnt["announcements_tried"] = len(observer.leads)

        for name, change, undo in (
            ("carrier", "link set spare-far down", "link set spare-far up"),
            ("address", "address delete {} dev spare", "address add {} dev spare"),
        ):
            if name in rig.chosen:
                with rig.event(name, watch):
                    ip(change.format(wire.SPARE_ADDRESS))
                    time.sleep(1.1)  # Linux may hold back the news of a carrier for a second.
                ip(undo.format(wire.SPARE_ADDRESS))
                time.sleep(1.1)
                watch.pe.wait_until_idle()
        if "customers" in rig.chosen:
            customers_go_down(rig, watch, link)
        if "restart" in rig.chosen:
            restart(rig, watch, routes_before)
        if "restart" in rig.chosen and "sigterm" in rig.chosen:
            learn()
            watch.pe.wait_until_idle()
        if "sigterm" in rig.chosen:
            with rig.event("sigterm", watch) as ended:
                watch.pe.process.terminate()
                ended["exit_status"] = watch.pe.process.wait()
            ended["routes_left"] = linux_routes() - routes_before
    wait_for(lambda: linux_routes() <= routes_before, "the PE's routes to go", period=0.5)


def frozen(rig: Rig) -> None:
    """Proves the instruments: the whole PE is stopped for longer than the hold time."""
    with rig.pe("") as watch, rig.event("frozen", watch):
        watch.pe.process.send_signal(signal.SIGSTOP)
        time.sleep(peers.HOLD_TIME + 1)
        watch.pe.process.send_signal(signal.SIGCONT)


SCENES: dict[Callable[[Rig], None], tuple[str, ...]] = {
    reflector: ("reflect-20", "ipv6-route", "neighbour", "reload"),
    wide_reflector: ("reflect-200",),
    authorisations: ("authorisations",),
    interworking_pe: ("upstream", "carrier", "address", "customers", "restart", "sigterm"),
    failover: ("failover",),
    frozen: ("frozen",),
}
