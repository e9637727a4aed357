"""Traffic follows what Linux knows of routes, neighbours and links."""

import json
import signal

import pytest
from kit.process import wait_for
from kit.topology import SITES, Site, TwoPes, excepted_rules
from kit.traffic import Connection, check_tcp, check_udp, udp_passes

N2 = SITES[1].host
REMOTE = SITES[1].mapping_prefix
VIA_FIRST = "via 2001:db8:1::2 dev core"
VIA_SECOND = "via fe80::2 dev second"


def two_uplinks(network, kind="xdp"):
    """pe1 has a second link to p, with link-local addresses only."""
    lab = TwoPes(network, kind)
    lab.pe1.add_port("second", "core", lab.p, "second", "fe80::1/64", mtu=1600)
    lab.p.ip("address add fe80::2/64 dev second")
    lab.p.ip(f"route add {SITES[0].mapping_prefix} via fe80::1 dev second metric 2000")
    lab.p.sysctl("net.ipv6.conf.all.ignore_routes_with_linkdown=1")
    return lab.start()


def uplinks_in_use(lab, flows=24):
    """The links by which p got the flows' packets from pe1, if all got through."""

    def received():
        links = json.loads(lab.p.run("ip", "-j", "-s", "link").stdout)
        return {link["ifname"]: link["stats64"]["rx"]["bytes"] for link in links}

    before = received()
    if not all(udp_passes(lab.n1, lab.n2, N2, size=1400) for _flow in range(flows)):
        return None
    after = received()
    return {name for name in ("pe1", "second") if after[name] - before[name] > 1400}


def expect_uplinks(lab, *names):
    wait_for(lambda: uplinks_in_use(lab) == set(names), f"traffic on {names} alone")


def hurry_neighbours(node, family, interface):
    settings = ("base_reachable_time_ms=500", "delay_first_probe_time=1", "retrans_time_ms=100")
    node.sysctl(*(f"net.{family}.neigh.{interface}.{setting}" for setting in settings))


def test_a_changed_route_and_multipath(network):
    lab = two_uplinks(network)
    ip = lab.pe1.node.ip
    with Connection(lab.n1, lab.n2, N2) as connection:
        expect_uplinks(lab, "pe1")
        ip(f"route add {REMOTE} {VIA_SECOND}")
        expect_uplinks(lab, "second")
        connection.check()
        ip(f"route append {REMOTE} {VIA_FIRST}")
        expect_uplinks(lab, "pe1", "second")
        ip(f"route delete {REMOTE} {VIA_SECOND}")
        expect_uplinks(lab, "pe1")
        ip(f"route replace {REMOTE} nexthop {VIA_FIRST} nexthop {VIA_SECOND}")
        expect_uplinks(lab, "pe1", "second")
        ip(f"route replace blackhole {REMOTE}")
        wait_for(lambda: not udp_passes(lab.n1, lab.n2, N2), "the blackhole")
        ip(f"route delete {REMOTE}")
        expect_uplinks(lab, "pe1")
        connection.check()


def test_nexthop_objects(network):
    lab = two_uplinks(network)
    ip = lab.pe1.node.ip
    lab.pe1.node.sysctl("net.ipv4.nexthop_compat_mode=0")  # Routes then name the object alone.
    ip(f"nexthop add id 1 {VIA_FIRST}", f"nexthop add id 2 {VIA_SECOND}")
    ip("nexthop add id 9 group 2", f"route add {REMOTE} nhid 9")
    expect_uplinks(lab, "second")
    ip("nexthop replace id 9 group 1/2")
    expect_uplinks(lab, "pe1", "second")
    ip("nexthop replace id 9 group 2", "nexthop delete id 2")  # Takes the group and the route.
    expect_uplinks(lab, "pe1")


@pytest.mark.parametrize("end", ["near", "far"])
def test_a_link_that_goes_down(network, end):
    lab = two_uplinks(network)
    lab.pe1.node.ip(f"route add {REMOTE} {VIA_SECOND}")
    expect_uplinks(lab, "second")
    node = lab.pe1.node if end == "near" else lab.p
    with Connection(lab.n1, lab.n2, N2) as connection:
        node.ip("link set dev second down")
        expect_uplinks(lab, "pe1")
        connection.check()
    node.ip("link set dev second up")
    lab.p.ip("address replace fe80::2/64 dev second")
    lab.pe1.node.ip(f"route replace {REMOTE} {VIA_SECOND}")
    expect_uplinks(lab, "second")


@pytest.mark.parametrize("kind", ["xdp", "tap"])
def test_mac_addresses_that_change_unannounced(network, kind):
    lab = TwoPes(network, kind).start()
    pe = lab.pe1
    hurry_neighbours(pe.node, "ipv6", "core")
    hurry_neighbours(pe.node, "ipv4", "customer")
    pe.node.ip("neighbour flush dev core", "neighbour flush dev customer")
    with Connection(lab.n1, lab.n2, N2) as connection:
        for node, interface, address, port, mac in (
            (lab.p, "pe1", pe.ipv6, "core", "02:00:00:00:aa:01"),
            (lab.n1, "eth0", pe.ipv4, "customer", "02:00:00:00:aa:02"),
        ):
            # The neighbour never asks after the PE, which would give its new address away.
            known = f"neighbour replace {address} dev {interface} lladdr {pe.node.mac(port)}"
            node.ip(f"link set dev {interface} address {mac}", known)
            check_udp(lab.n1, lab.n2, N2)
            assert mac in pe.node.ip("neighbour show")
        connection.check()


def test_the_first_packet_waits_for_its_neighbour(network):
    lab = TwoPes(network).start()
    check_udp(lab.n1, lab.n2, N2)
    silent = "198.51.100.77"
    lab.n2.ip(f"address add {silent}/24 dev eth0")
    assert silent not in lab.pe2.node.ip("neighbour show")
    assert udp_passes(lab.n1, lab.n2, silent, patience=30)
    (shown,) = (one for one in lab.pe2.control.show("neighbours") if one["address"] == silent)
    assert (shown["port"], shown["mac"]) == ("customer", lab.n2.mac("eth0"))

    lab.n1.run("ping", "-c20", "-i0.002", "-W0.1", "198.51.100.78", check=False)  # Nobody has it.
    wait_for(lambda: lab.pe2.drops().get("no-neighbour") == 20, "the held packets to be dropped")


def test_a_tracked_block_behind_a_customer_router(network):
    lab = TwoPes(network)
    far = Site("203.0.113", REMOTE)
    lab.pe1.start(excepted_rules(*SITES) + far.table("rule") + far.table("exception"))
    tracked = far.table("local", track=True) + far.table("exception")
    lab.pe2.start(excepted_rules(*SITES[::-1]) + tracked)
    lab.n2.ip(f"address add {far.host}/32 dev lo", "address add fe80::10/64 dev eth0")
    for via in (N2, "inet6 fe80::10 dev customer"):
        wait_for(lambda: lab.pe2.rule_states(far.block) == {REMOTE: "no-route"}, "no route")
        lab.pe2.node.ip(f"route add {far.block} via {via}")
        check_udp(lab.n1, lab.n2, far.host)
        lab.pe2.node.ip(f"route delete {far.block}")


def test_the_next_rule_takes_over_from_an_unreachable_mapping_prefix(network):
    lab = TwoPes(network)
    other = Site(SITES[1].network, "2001:db8:300::/40")  # Nothing lies behind it.
    lab.pe1.start(excepted_rules(*SITES) + other.table("rule") + other.table("exception"))
    lab.pe2.start(excepted_rules(*SITES[::-1]))
    assert set(lab.pe1.rule_states(other.block).values()) == {"installed"}
    lab.pe1.node.ip(f"route add unreachable {other.mapping_prefix}")
    expected = {REMOTE: "installed", other.mapping_prefix: "unreachable"}
    wait_for(lambda: lab.pe1.rule_states(other.block) == expected, "the rule to go")
    for _flow in range(12):
        check_tcp(lab.n1, lab.n2, N2, size=1000)


def test_a_route_is_not_lost_when_netlink_overflows(network):
    lab = two_uplinks(network)
    flood = [f"route add 10.{i >> 8}.{i & 255}.0/24 via {SITES[0].host}" for i in range(40_000)]
    lab.pe1.daemon.popen.send_signal(signal.SIGSTOP)
    try:
        lab.pe1.node.ip(*flood, f"route add {REMOTE} {VIA_SECOND}")
    finally:
        lab.pe1.daemon.popen.send_signal(signal.SIGCONT)
    lab.pe1.daemon.wait_for_log("netlink overflowed")
    expect_uplinks(lab, "second")
