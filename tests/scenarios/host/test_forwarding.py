"""TCP and UDP between two IPv4 hosts through two live PEs, on each kind of port."""

import re

import pytest
from kit.pe import trusting
from kit.process import wait_for
from kit.rpki import Ca
from kit.topology import SITES, TwoPes, excepted_rules
from kit.traffic import Connection, check_tcp, check_udp, udp_passes

N1, N2 = (site.host for site in SITES)


@pytest.mark.parametrize(
    ("kind", "forwarding"),
    [
        ("xdp", "translation"),
        ("tap", "encapsulation"),
        ("static", "encapsulation"),
    ],
)
def test_hosts_talk_while_the_pe_itself_stays_reachable(network, kind, forwarding):
    lab = TwoPes(network, kind).start(forwarding)
    check_udp(lab.n1, lab.n2, N2)
    with (
        Connection(lab.n1, lab.pe1.node, lab.pe1.ipv4) as from_customer,
        Connection(lab.p, lab.pe1.node, lab.pe1.ipv6) as from_core,
        Connection(lab.n1, lab.n2, N2) as across,
    ):
        assert across.source == N1
        for connection in (from_customer, across, from_core, across, from_customer):
            connection.check(1_000_000)
    # Under DPDK's AF_PACKET driver Linux joins IPv4 fragments, so that none reaches us.
    check_udp(lab.n2, lab.n1, N1, size=1400 if kind == "tap" else 4000)
    assert lab.pe1.daemon.stop() == 0


def test_signed_moas_carry_traffic_until_one_is_revoked(network):
    ca = Ca(network.directory / "ca")
    for site in SITES:
        ca.sign(site.mapping_prefix, site.block)
    lab = TwoPes(network)
    for pe in (lab.pe1, lab.pe2):
        pe.start(trusting(ca) + pe.site.table("local"))
    check_udp(lab.n1, lab.n2, N2)
    check_tcp(lab.n1, lab.n2, N2)

    ca.revoke(SITES[1].mapping_prefix)
    wait_for(lambda: not lab.pe1.rule_states(SITES[1].block), "the revocation")
    wait_for(
        lambda: not lab.pe2.node.run("ip", "-6", "route", "show", "table", "464").stdout, "pe2"
    )
    assert not udp_passes(lab.n1, lab.n2, N2)


@pytest.mark.parametrize("kind", ["xdp", "tap"])
def test_jumbo_frames(network, kind):
    lab = TwoPes(network, kind, mtu=8900, core_mtu=9000).start()
    check_udp(lab.n1, lab.n2, N2, size=8800)
    check_tcp(lab.n1, lab.n2, N2, size=2_000_000)


def test_every_queue_is_served_and_flows_spread_over_them(network):
    lab = TwoPes(network, queues=3).start(more="[dataplane]\nworkers = 2")
    check_udp(lab.n1, lab.n2, N2)
    assert all(udp_passes(lab.n1, lab.n2, N2, patience=30) for _flow in range(60))
    statistics = lab.pe1.node.run("ethtool", "-S", "customer").stdout
    redirected = re.findall(r"rx_queue_\d_xdp_redirect: (\d+)", statistics)
    assert len(redirected) == 3 and "0" not in redirected


def test_workers_share_a_device_with_a_tap_interface(network):
    lab = TwoPes(network, "tap", queues=2).start(more="[dataplane]\nworkers = 3")
    for _flow in range(6):
        check_tcp(lab.n1, lab.n2, N2)


def test_the_generic_xdp_mode(network):
    lab = TwoPes(network)
    lab.pe1.ports = lab.pe1.ports.replace("interface =", 'xdp-mode = "generic"\ninterface =')
    lab.start()
    assert "xdpgeneric" in lab.pe1.node.ip("link show core")
    check_tcp(lab.n1, lab.n2, N2)


def test_icmpv6_errors_from_the_core_reach_the_workers(network):
    lab = TwoPes(network).start("translation")
    lab.p.ip(f"route replace {SITES[1].mapping_prefix} via {lab.pe2.ipv6} mtu lock 1400")
    check_tcp(lab.n1, lab.n2, N2)
    assert "mtu 1380" in lab.n1.ip(f"route get {N2}")


def test_native_ipv6_inside_a_mapping_prefix_stays_with_linux(network):
    lab = TwoPes(network).start()
    native = "2001:db8:101::10"  # In pe1's mapping prefix, where no local block is embedded.
    lab.pe1.node.sysctl("net.ipv6.conf.all.forwarding=1")
    lab.pe1.node.ip("address add 2001:db8:101::1/64 dev customer")
    lab.n1.ip(f"address add {native}/64 dev eth0", "route add default via 2001:db8:101::1")
    check_tcp(lab.p, lab.n1, native)

    own = "2001:db8:1c0:2:63::"  # 192.0.2.99, embedded.
    lab.pe1.node.ip(f"address add {own}/128 dev lo")
    check_udp(lab.p, lab.pe1.node, own)


def test_the_host_outlives_a_killed_daemon_which_then_restarts(network):
    lab = TwoPes(network).start()
    pe = lab.pe1
    with Connection(lab.p, pe.node, pe.ipv6) as session, Connection(lab.n1, lab.n2, N2) as across:
        pe.daemon.kill()
        session.check()
        check_tcp(lab.n1, pe.node, pe.ipv4)
        assert "xdp" not in pe.node.ip("link show core")
        pe.start(excepted_rules(*SITES))
        session.check()
        across.check()


def test_mapped_ipv6_is_refused_from_a_port_that_is_not_core(network):
    lab = TwoPes(network).start()
    check_udp(lab.n1, lab.n2, N2)
    lab.pe2.ports = lab.pe2.ports.replace('role = "core"', 'role = "customer"')
    lab.pe2.write_config(excepted_rules(*SITES[::-1]))
    lab.pe2.control.ctl("reload")
    assert not udp_passes(lab.n1, lab.n2, N2)
    wait_for(lambda: lab.pe2.drops() == {"wrong-port": 1}, "the drop to be counted")
