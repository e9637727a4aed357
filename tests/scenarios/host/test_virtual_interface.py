"""The routes that a PE offers through its virtual interface, and BIRD redistributing them."""

import json

from kit.process import wait_for
from kit.topology import SITES, Edge, TwoPes, excepted_rules
from kit.traffic import Connection, check_tcp, check_udp

HERE, THERE = SITES
VIF = "2001:db8:ffff::1"


def routes(node, table=464):
    listed = json.loads(node.run("ip", "-j", "route", "show", "table", "all").stdout)
    return {route["dst"] for route in listed if route.get("table") == str(table)}


def test_routes_come_with_the_daemon_and_go_with_it(network):
    lab = TwoPes(network)
    pe = lab.pe1
    pe.node.ip(
        "route add 10.1.0.0/16 dev lo table 464 proto 46",
        "route add 2001:db8:dead::/48 dev lo table 464 proto 46",
        "route add 10.2.0.0/16 dev lo table 464 proto static",
    )
    pe.start(f'[virtual-interface]\naddress = "{VIF}"\n{excepted_rules(HERE, THERE)}')
    offered = {THERE.block, HERE.mapping_prefix, VIF, "10.2.0.0/16"}
    wait_for(lambda: routes(pe.node) == offered, "our routes, and no stale ones")
    lab.p.ip(f"route add {VIF} via {pe.ipv6}")
    check_tcp(lab.p, pe.node, VIF)

    pe.node.ip(f"route add unreachable {THERE.mapping_prefix}")
    wait_for(lambda: routes(pe.node) == offered - {THERE.block}, "the unusable block to go")
    pe.node.ip(f"route delete unreachable {THERE.mapping_prefix}")
    pe.node.ip("link set fourmap0 down", "link set fourmap0 up")
    wait_for(lambda: routes(pe.node) == offered, "the routes to be written again")

    pe.daemon.kill()
    assert routes(pe.node) == {"10.2.0.0/16"}


def test_a_pe_that_shuts_down_withdraws_its_prefix_and_goes_on_forwarding(network):
    lab = TwoPes(network).start()
    pe = lab.pe1
    wait_for(lambda: HERE.mapping_prefix in routes(pe.node), "the offer")
    config = pe.control.path
    config.write_text(config.read_text().replace("drain-seconds = 0", "drain-seconds = 600"))
    pe.control.ctl("reload")
    pe.daemon.popen.terminate()
    wait_for(lambda: HERE.mapping_prefix not in routes(pe.node), "the withdrawal")
    check_tcp(lab.n1, lab.n2, THERE.host)


def test_the_hosts_own_ipv4_crosses_the_core(network):
    lab = TwoPes(network).start("translation")
    lab.pe1.node.ip("rule add table 464")
    check_udp(lab.pe1.node, lab.n2, THERE.host)
    check_tcp(lab.pe1.node, lab.n2, THERE.host)
    check_tcp(lab.n2, lab.pe1.node, lab.pe1.ipv4)


def start_bird(node, number, protocols):
    path = node.network.directory / f"{node.name}.bird"
    path.write_text(
        f"router id 10.0.0.{number}; log stderr all;\nprotocol device {{}}\n{protocols}"
    )
    node.start("bird", "-f", "-c", path, "-s", path.with_suffix(".ctl"))


def bird_session(local_as, peer, peer_as, family, passive=""):
    return (
        f"protocol bgp {{ local as {local_as}; neighbor {peer} as {peer_as}; {passive}"
        f"connect delay time 1; connect retry time 1; {family} {{ import all; export all; }}; }}\n"
    )


def bird_router(node, number, family, peers):
    kernel = f"protocol kernel {{ merge paths; {family} {{ export all; }}; }}\n"
    sessions = (bird_session(65000 + number, peer, 65000, family, "passive;") for peer in peers)
    start_bird(node, number, kernel + "".join(sessions))


def test_two_pes_share_a_mapping_prefix_and_one_is_killed(network):
    lab = TwoPes(network)
    second = Edge(network, "pe3", 3, HERE)
    second.join_customer(lab.n1, "eth1")
    second.join_core(lab.p)
    second.setup.append("route replace 2001:db8::/32 via 2001:db8:3::2")
    lab.n1.ip("address flush dev eth0", "link add lan type bridge", "link set lan up")
    lab.n1.ip("link set eth0 master lan", "link set eth1 master lan")
    lab.n1.ip(f"address add {HERE.host}/24 dev lan")
    lab.p.ip(f"route delete {HERE.mapping_prefix}")
    lab.p.sysctl("net.ipv6.fib_multipath_hash_policy=1")
    lab.n1.sysctl("net.ipv4.fib_multipath_hash_policy=1")

    shared = (lab.pe1, second)
    bird_router(lab.p, 10, "ipv6", [pe.ipv6 for pe in shared])
    bird_router(lab.n1, 11, "ipv4", [pe.ipv4 for pe in shared])
    lab.pe2.start(excepted_rules(THERE, HERE, "translation"))
    for pe in shared:
        pe.start(excepted_rules(HERE, THERE, "translation"))
        learn = (
            "protocol kernel {{ kernel table 464; learn; scan time 1; {} {{ import all; }}; }}\n"
        )
        start_bird(
            pe.node,
            pe.number,
            "".join(learn.format(family) for family in ("ipv4", "ipv6"))
            + bird_session(65000, f"2001:db8:{pe.number}::2", 65010, "ipv6")
            + bird_session(65000, HERE.host, 65011, "ipv4"),
        )

    def gateways():
        shown = lab.p.run("ip", "-6", "route", "show", HERE.mapping_prefix).stdout
        return (shown + lab.n1.ip(f"route show {THERE.block}")).count("via")

    wait_for(lambda: gateways() == 4, "both routers to have both PEs")
    check_udp(lab.n1, lab.n2, THERE.host)
    flows = [network.enter_context(Connection(lab.n1, lab.n2, THERE.host)) for _ in range(24)]
    for flow in flows:
        flow.check(20_000)
    for pe in shared:
        assert min(pe.outcomes()[way] for way in ("translated-4to6", "translated-6to4")) > 0

    lab.pe1.daemon.kill()
    for flow in flows:
        flow.check(20_000)
    wait_for(lambda: gateways() == 2, "BIRD to withdraw the dead PE")
