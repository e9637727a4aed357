"""Every kind of next hop, as BIRD, FRR and GoBGP send them, with TCP through each."""

import pytest
import wire
from kit.process import run, wait_for
from kit.traffic import check_tcp, check_udp
from provider import (
    BLOCK,
    FAR_BLOCK,
    HOST,
    PREFIXES,
    ROUTERS,
    FrrRouter,
    Provider,
    Router,
    customer,
)
from rig import OWN, authorised, peer


@pytest.fixture
def provider(network):
    return Provider(network, (1, 3))


def routes(pe, block=BLOCK):
    return {
        each["peer"]: each for each in pe.control.show("routes", block) if each["ipv4"] == block
    }


def wait_for_states(pe, block=BLOCK, **states):
    def now():
        return {name: route["state"] for name, route in routes(pe, block).items()}

    wait_for(lambda: now() == states, f"the routes to {block} to be {states}")


def check_traffic(provider, node):
    check_udp(provider.far, node, HOST)
    check_tcp(provider.far, node, HOST)


@pytest.mark.parametrize(**ROUTERS)
def test_a_route_counts_only_while_its_next_hop_resolves(network, provider, kind):
    pe, router, other = provider.pes[1], kind(network), "172.16.1.0/24"
    for subnet in (1, 2):
        provider.attach(router.node, 1, subnet)
    provider.start({1: customer("bad", "10.0.1.2", local_pref=200) + customer("good", "10.0.2.2")})
    pe.node.ip("route add default via 10.0.1.2", "route add default dev c1 metric 5")
    lost = {"next_hop": "198.18.0.1"}
    router.start({"10.0.1.1": {BLOCK: lost, other: lost}, "10.0.2.1": {BLOCK: {}}})

    def check_unresolved():
        wait_for_states(pe, bad="unresolved", good="best")
        provider.wait_for_egress(block=other)
        check_traffic(provider, router.node)

    check_unresolved()
    assert routes(pe)["good"]["reason"] == "wins by usable next hop"
    assert pe.rule_states(other) == {PREFIXES[1]: "no-route"}

    pe.node.ip("route add 198.18.0.0/24 via 10.0.1.2")
    wait_for_states(pe, bad="best", good="standby")
    provider.wait_for_egress(1, block=other)
    sent = pe.port("c1")["tx_packets"]
    check_traffic(provider, router.node)
    assert pe.port("c1")["tx_packets"] > sent + 100
    wait_for(lambda: "via 10.0.1.2" in pe.node.ip(f"route show {other}"), "Linux's copy")

    pe.node.ip("route delete 198.18.0.0/24")
    check_unresolved()
    wait_for(lambda: not pe.node.ip(f"route show {other}"), "Linux's copy to go")


@pytest.mark.parametrize(**ROUTERS)
def test_ipv6_sessions_carry_ipv4_over_global_and_link_local_addresses(
    network, provider, kind, request
):
    if kind is FrrRouter and "version 10.3" in run("/usr/lib/frr/bgpd", "--version").stdout:
        reason = "FRR 10.3 finds the next hop of a neighbour with a link-local address inaccessible"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    pe, router = provider.pes[1], kind(network)
    for subnet in (1, 2):
        provider.attach(router.node, 1, subnet)
    local = customer("local", "fe80::2%c1", families="ipv4", local_pref=200, passive=False)
    provider.start({1: local + customer("global", "2001:db8:c2::2", families="ipv4")})
    router.start({"fe80::1%eth1": {BLOCK: {}}, "2001:db8:c2::1": {BLOCK: {}}})
    wait_for_states(pe, **{"local": "best", "global": "standby"})
    assert pe.peer("local")["address"] == "fe80::2%c1"
    assert routes(pe)["global"]["next_hop"] == "2001:db8:c2::2"
    assert routes(pe)["global"]["link_local_next_hop"] == "fe80::2"
    wait_for(lambda: len(router.routes(FAR_BLOCK)) == 2, "our routes over both sessions")
    check_traffic(provider, router.node)

    # Each session then carries the traffic alone.
    pe.control.ctl("reset-peer", "fe80::2%c1")
    wait_for(lambda: pe.peer("local")["sessions"] == 2, "the session to return")
    for name, port, rest in (("local", "c1", local), ("global", "c2", None)):
        provider.reload(1, rest or customer("global", "2001:db8:c2::2", families="ipv4"))
        wait_for_states(pe, **{name: "best"})
        router.wait_for_gateway(f"dev eth{port[1]}")
        check_traffic(provider, router.node)
        assert f"dev {port}" in wait_for(lambda: pe.node.ip(f"route show {BLOCK}"), "Linux's copy")


def test_gobgp_needs_only_our_capability(network, provider):
    pe, router = provider.pes[1], Router(network)
    provider.attach(router.node, 1, 1)
    router.node.ip("route add default via 10.0.1.1")
    provider.start({1: customer("go", "2001:db8:c1::2", families="ipv4", passive=False)})
    config = network.directory / "gobgpd.toml"
    config.write_text("""global.config = {as = 64496, router-id = "10.0.1.2"}
        [[neighbors]]
        config = {neighbor-address = "2001:db8:c1::1", peer-as = 64500}
        afi-safis = [{config = {afi-safi-name = "ipv4-unicast"}}]""")
    router.node.start("gobgpd", "-f", config, "--api-hosts", "127.0.0.1:50051", "--pprof-disable")
    for given, read in (("2001:db8:c1::2",) * 2, ("10.0.1.2",) * 2, ("fe80::2",) * 2):
        add = "gobgp", "global", "rib", "add", BLOCK, "nexthop", given
        wait_for(lambda add=add: router.node.run(*add, check=False).returncode == 0, "GoBGP")
        wait_for(lambda read=read: routes(pe).get("go", {}).get("next_hop") == read, given)
        check_traffic(provider, router.node)


@pytest.mark.parametrize(
    "next_hop", ["192.0.2.1", "192.0.2.255", "127.0.0.1", "224.0.0.5", "0.0.0.0"]
)
def test_a_forbidden_next_hop_replaces_a_good_route_and_is_not_used(rig, next_hop):
    rig.pe.start(peer("n1", "192.0.2.10", 64510, role="customer") + authorised(BLOCK, OWN))
    speaker = wire.Speaker.connect(rig.near, "192.0.2.1").establish(64510)
    for address, usable in (("192.0.2.77", True), (next_hop, False)):
        attributes = wire.path(64510) + wire.attribute(0x40, 3, wire.prefix(address)[1:])
        speaker.send(wire.update(attributes, wire.prefix(BLOCK)))
        wait_for(lambda usable=usable: rig.pe.status()["rules"]["installed"] == usable, address)
    assert rig.pe.peer("n1")["state"] == "established"
