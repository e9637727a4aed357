"""A customer of two PEs: steering, maintenance, and a link that fails."""

import socket
import threading

import pytest
from kit.pe import table
from kit.process import wait_for
from kit.traffic import check_tcp, check_udp, open_socket
from provider import BLOCK, FAR, FAR_BLOCK, HOST, PREFIXES, ROUTERS, Provider, customer, policy

VIRTUAL = table("virtual-interface", name="fourmap0")


def session(number, **keys):
    """The customer prefers the first PE too."""
    med = policy("out", f"{{ set = {{ med = {number} }} }}")
    return customer("n1", f"10.0.{number}.2", med, export_policy="out", **keys)


@pytest.fixture
def homed(network, kind):
    provider, router = Provider(network, (1, 2, 3)), kind(network)
    for number in (1, 2):
        provider.attach(router.node, number, number)
    provider.start({1: session(1), 2: session(2)}, VIRTUAL)
    router.start({"10.0.1.1": {BLOCK: {"med": 10}}, "10.0.2.1": {BLOCK: {"med": 20}}})
    wait_for(lambda: len(provider.pes[3].rule_states(BLOCK)) == 2, "both rules")
    wait_for(lambda: len(router.routes(FAR_BLOCK)) == 2, "both routes")
    router.wait_for_gateway("10.0.1.1")
    for number in (1, 2):  # So that no packet waits for ARP later.
        router.node.run("ping", "-c", 1, f"10.0.{number}.1")
    check_udp(provider.far, router.node, HOST)
    return provider, router


class Echoes(threading.Thread):
    """One datagram after another goes to the customer and back. None may be lost."""

    def __init__(self, provider, router):
        super().__init__()
        self.near = open_socket(provider.far, kind=socket.SOCK_DGRAM)
        self.far = open_socket(router.node, kind=socket.SOCK_DGRAM)
        self.far.bind((HOST, 7))
        self.done, self.count, self.lost = threading.Event(), 0, False

    def run(self):
        for each in (self.near, self.far):
            each.settimeout(10)
        try:
            while not self.done.wait(0.002):
                self.near.sendto(b"echo", (HOST, 7))
                self.far.sendto(*self.far.recvfrom(100))
                self.near.recv(100)
                self.count += 1
        except OSError:
            self.lost = True

    def __enter__(self):
        self.start()

    def __exit__(self, *_):
        self.done.set()
        self.join()
        self.near.close()
        self.far.close()
        assert self.count > 0
        assert not self.lost


def check_egress(provider, router, number):
    provider.wait_for_egress(number)
    port = provider.pes[number].port(f"c{number}")["tx_packets"]
    check_tcp(provider.far, router.node, HOST)
    assert provider.pes[number].port(f"c{number}")["tx_packets"] > port + 100


@pytest.mark.parametrize(**ROUTERS)
def test_med_and_local_preference_steer_and_a_dead_link_overrules_them(homed):
    provider, router = homed
    check_egress(provider, router, 1)
    provider.wait_for_egress(1, seen_by=2)

    with Echoes(provider, router):
        provider.reload(2, session(2, local_pref=200), more=VIRTUAL)
        # The first PE is now a backup, and still takes the customer's own packets.
        provider.wait_for_egress(2, seen_by=1)
        check_egress(provider, router, 2)
    assert provider.pes[2].peer("n1")["sessions"] == 1

    # Neither the hold time of 90 s nor a graceful restart may keep the route.
    router.node.ip("link set eth2 down")
    check_egress(provider, router, 1)
    assert provider.pes[2].peer("n1")["last_error"] == "its link is down"
    router.node.ip("link set eth2 up")
    check_egress(provider, router, 2)


@pytest.mark.parametrize(**ROUTERS)
def test_a_drain_moves_both_directions_and_loses_nothing(homed):
    provider, router = homed
    pe = provider.pes[1]
    path = pe.control.path
    path.write_text(path.read_text().replace("drain-seconds = 0", "drain-seconds = 1"))
    pe.control.ctl("reload")

    def offered():
        return PREFIXES[1] in pe.node.run("ip", "-6", "route", "show", "table", "all").stdout

    assert offered()
    with Echoes(provider, router):
        assert pe.control.ctl("drain").stdout == "The PE is drained.\n"
        wait_for(lambda: not offered(), "the mapping prefix to leave the IGP")
        router.wait_for_route(FAR_BLOCK, communities=["65535:0"])
        router.wait_for_gateway("10.0.2.1")
        check_egress(provider, router, 2)
        before = pe.outcomes()
        check_tcp(router.node, provider.far, FAR, source=HOST)
        assert pe.outcomes() == before
        assert (pe.status()["state"], pe.status()["ready"]) == ("drained", False)

        pe.control.ctl("reload")
        assert pe.control.ctl("drain").stdout == "The PE is drained.\n"
        assert pe.control.ctl("undrain").stdout == "The PE is ready.\n"
        assert offered()
        router.wait_for_gateway("10.0.1.1")
        check_egress(provider, router, 1)
    assert pe.peer("n1")["sessions"] == 1
