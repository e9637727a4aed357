"""RFC 7999 from a real router, through a reflector (pe2), to the PE where the traffic enters."""

import json
import socket

import pytest
from kit.pe import binding, table
from kit.process import FOURMAPCTL, wait_for
from kit.traffic import Connection, check_tcp, check_udp, open_socket
from provider import (
    BLOCK,
    FAR_BLOCK,
    HOST,
    PREFIXES,
    BirdRouter,
    FrrRouter,
    Provider,
    customer,
)
from rig import authorised, peer

VICTIM, TAGGED = "172.16.0.7", {"community": "65535:666"}
ON = "blackhole = true\n"


class Reflected(Provider):
    """pe1 and pe3 have sessions only with pe2. `rest` may begin with keys of [bgp]."""

    signed = True

    def config(self, number, rest=""):
        for other in (1, 3) if number == 2 else (2,):
            keys = {"passive": number == 2, "reflector_client": number == 2}
            rest += peer(f"pe{other}", self.pes[other].ipv6, 64500, **keys)
        if self.signed or number == 1:
            rest += authorised("172.16.0.0/12", PREFIXES[1])
        rest += authorised(FAR_BLOCK, PREFIXES[3])
        return rest + (binding("local", PREFIXES[3], FAR_BLOCK) if number == 3 else "")

    def blackholes(self, number):
        shown = self.pes[number].control.show("blackholes")
        return {(each["address"], each["asked_by"], each["state"]) for each in shown}

    def wait_for_blackholes(self, number, *expected):
        wait_for(lambda: self.blackholes(number) == set(expected), f"pe{number} to list {expected}")

    def wait_for_drops(self, number, router):
        """TCP cannot connect, and this is the PE that drops its packets."""
        explain = self.pes[number].control.ctl
        wait_for(
            lambda: "blackholed" in explain("explain", "203.0.113.10", VICTIM).stdout, "a drop"
        )
        before = {each: pe.drops().get("blackholed", 0) for each, pe in self.pes.items()}
        with open_socket(router.node) as listener, open_socket(self.far) as client:
            listener.bind((VICTIM, 0))
            listener.listen()
            client.settimeout(0.3)
            with pytest.raises(socket.timeout):
                client.connect(listener.getsockname())

        def dropping():
            return [n for n, pe in self.pes.items() if pe.drops().get("blackholed", 0) > before[n]]

        wait_for(lambda: dropping() == [number], f"pe{number} alone to drop")


def started(network, kind, routes, others=""):
    provider, router = Reflected(network, (1, 2, 3)), kind(network)
    router.node.ip(f"address add {VICTIM}/32 dev lo")
    provider.attach(router.node, 1, 1)
    sessions = customer("n1", "10.0.1.2", **{"import": [BLOCK]}) + others
    return provider, router, {1: ON + sessions, 2: ON, 3: ON}, {"10.0.1.1": {BLOCK: {}} | routes}


def metric(pe, name):
    with open_socket(pe.node) as client:
        host, _, port = pe.control.metrics_address().partition(":")
        client.connect((host, int(port)))
        client.sendall(b"GET /metrics HTTP/1.1\r\n\r\n")
        lines = client.makefile().read().splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(f"{name} "))


def test_a_customers_blackhole_is_dropped_before_the_core(network):
    provider, router, configs, sessions = started(network, FrrRouter, {f"{VICTIM}/32": TAGGED})
    metrics = table("metrics", listen="127.0.0.1:0")
    provider.start(configs, metrics)
    router.start(sessions)
    provider.wait_for_blackholes(1, (VICTIM, "customer", "discarding"))
    provider.wait_for_blackholes(3, (VICTIM, "pe", "discarding"))
    router.wait_for_gateway("10.0.1.1")
    check_udp(provider.far, router.node, HOST)
    check_tcp(provider.far, router.node, HOST)
    ingress = provider.pes[3]
    trace = ingress.node.start(
        FOURMAPCTL, "--socket", ingress.control.socket, "trace", "--reason", "blackholed", "-n", 1
    )
    trace.wait_for_log("Watching")
    provider.wait_for_drops(3, router)
    trace.wait_for_log(VICTIM)
    assert metric(ingress, "fourmap_blackholes") == 1
    (route,) = provider.pes[1].control.show("routes", f"{VICTIM}/32", "--peer", "n1")[1:]
    assert route["state"] == "discarding"

    # An ingress PE that knows no blackholes sends the packets on, and the egress PE drops them.
    with Connection(provider.far, router.node, HOST) as bystander:
        provider.reload(3, "", more=metrics)
        provider.wait_for_blackholes(3)
        provider.wait_for_drops(1, router)
        bystander.check()

    provider.reload(3, ON, more=metrics)
    provider.wait_for_drops(3, router)
    provider.signed = False
    provider.reload(3, ON, more=metrics)
    assert provider.blackholes(3) == {(VICTIM, "pe", "not-found")}
    assert metric(ingress, "fourmap_blackholes") == 0


def test_only_the_owner_and_the_operator_may_blackhole(network):
    others = customer("n2", "10.0.2.2", asn=64497)
    provider, router, configs, sessions = started(network, BirdRouter, {}, others)
    neighbour = BirdRouter(network, "neighbour", 64497)
    provider.attach(neighbour.node, 1, 2)
    provider.start(configs)
    router.start(sessions)
    neighbour.start({"10.0.2.1": {"172.16.1.0/24": {}, f"{VICTIM}/32": TAGGED}})
    provider.wait_for_egress(1)
    refused = (VICTIM, "customer", "not-owner")
    provider.wait_for_blackholes(1, refused)
    router.wait_for_gateway("10.0.1.1")
    check_udp(provider.far, router.node, VICTIM)
    check_tcp(provider.far, router.node, VICTIM)
    assert not provider.blackholes(3)

    ctl = provider.pes[1].control.ctl
    for pe, words, error in (
        (3, ("set", VICTIM), "none of this PE's own blocks"),
        (1, ("set", BLOCK), "one IPv4 address"),
        (1, ("set", VICTIM, "--for", "31d"), "to 30 days"),
        (1, ("set", VICTIM, "--for", "soon"), "for: "),
        (1, ("clear", VICTIM), "was set here"),
    ):
        assert error in provider.pes[pe].control.ctl("blackhole", *words, check=False).stderr

    answer = json.loads(ctl("blackhole", "set", VICTIM, "--json").stdout)
    assert 3500 < answer["expires"] - provider.pes[1].status()["time"] <= 3600
    provider.wait_for_drops(3, router)
    provider.reload(1, configs[1] + authorised("10.0.0.0/8", PREFIXES[1]))
    assert provider.blackholes(1) == {refused, (VICTIM, "operator", "discarding")}
    assert "no longer blackholed" in ctl("blackhole", "clear", VICTIM).stdout
    provider.wait_for_blackholes(3)

    ctl("blackhole", "set", VICTIM, "--for", "1d")
    provider.wait_for_blackholes(3, (VICTIM, "pe", "discarding"))
    ctl("blackhole", "set", f"{VICTIM}/32", "--for", "1s")
    provider.wait_for_blackholes(3)
    check_udp(provider.far, router.node, VICTIM)
    check_tcp(provider.far, router.node, VICTIM)
