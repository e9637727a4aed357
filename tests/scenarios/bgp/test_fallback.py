"""A customer who is also homed to another ISP loses its session with us.

n1 ---- access ---- p ---- gateway ---- n2
          |                   |
        acme (BIRD) ---- internet (BIRD)
"""

import socket

from kit.pe import table
from kit.process import wait_for
from kit.topology import SITES
from kit.traffic import check_tcp, check_udp, open_socket, udp_passes
from rig import OTHER, OWN, Bird, Pe, authorised, peer

BLOCK, HOST = "203.0.113.0/24", "203.0.113.10"
FALLBACK = table("[fallback]", ipv4=[BLOCK])
SESSION = "connect delay time 1; connect retry time 1; error wait time 1, 2;"

ACME = f"""
router id {HOST};
protocol static {{ ipv4; route {BLOCK} unreachable; }}
protocol kernel {{ ipv4 {{ export where source = RTS_BGP; }}; }}
template bgp isp {{
  local as 64496; {SESSION} ipv4 {{ import all; export where source = RTS_STATIC; }};
}}
protocol bgp ours from isp {{ neighbor 10.1.0.1 as 64500; }}
protocol bgp theirs from isp {{ neighbor 10.3.0.1 as 64530; }}
"""

# It gives only a default route, and prefers the customer's direct route to the one through us.
INTERNET = f"""
router id 8.8.8.8;
protocol static {{ ipv4; route 0.0.0.0/0 unreachable; }}
protocol kernel {{ ipv4 {{ export where source = RTS_BGP; }}; }}
template bgp transit {{
  local as 64530; {SESSION} ipv4 {{ import all; export where source = RTS_STATIC; }};
}}
protocol bgp ours from transit {{ neighbor 10.2.0.1 as 64500; }}
protocol bgp acme from transit {{ neighbor 10.3.0.2 as 64496; }}
"""


class Homes:
    def __init__(self, network):
        p, self.internet = network.node("p", router=True), network.node("internet", router=True)
        self.acme = network.node("acme")
        self.access = Pe(network, "access", 1, SITES[0])
        self.gateway = Pe(network, "gateway", 2, SITES[1])
        self.pes, self.hosts = (self.access, self.gateway), []
        for pe in self.pes:
            host = network.node(f"n{pe.number}")
            self.hosts.append(host)
            pe.join_customer(host)
            pe.join_core(p)
            pe.setup.append(f"route replace 2001:db8::/32 via 2001:db8:{pe.number}::2")
            p.ip(f"route add {pe.site.mapping_prefix} via {pe.ipv6}")
            host.ip(f"address add {pe.site.host}/24 dev eth0", f"route add default via {pe.ipv4}")
        self.access.add_port("acme", "customer", self.acme, "us", "10.1.0.1/24")
        self.gateway.add_port("upstream", "upstream", self.internet, "us", "10.2.0.1/24")
        network.link(self.internet, "acme", self.acme, "other")
        self.internet.ip("address add 10.2.0.2/24 dev us", "address add 10.3.0.1/24 dev acme")
        self.acme.ip("address add 10.1.0.2/24 dev us", "address add 10.3.0.2/24 dev other")
        self.acme.ip(f"address add {HOST}/32 dev lo")
        # With this, Linux would loop whatever the workers left to it.
        self.gateway.node.sysctl("net.ipv4.ip_forward=1")
        self.bird = Bird(self.acme, ACME)
        Bird(self.internet, INTERNET)

    def config(self, pe, signed=True):
        far = 3 - pe.number
        text = peer(f"pe{far}", f"2001:db8:{far}::1", 64500, passive=False)
        if pe is self.access:
            text += peer("acme", "10.1.0.2", 64496, role="customer", passive=False)
        else:
            text += peer("upstream", "10.2.0.2", 64530, role="external", passive=False)
        text += pe.site.table("local") + "".join(site.table("rpki.assertion") for site in SITES)
        text += table("[exception]", ipv4=["0.0.0.0/0"], mapping_prefix=OTHER)
        return text + table("domain", ipv4=[BLOCK]) + (authorised(BLOCK, OWN) if signed else "")

    def reload(self, more):
        for pe in self.pes:
            pe.reload(self.config(pe) + more)

    def set_session(self, up):
        self.bird.ask("enable ours" if up else "disable ours")
        for pe in self.pes:
            pe.wait_for_rule(BLOCK, OWN, "installed" if up else None)

    def check_traffic(self):
        """From the access PE's host and the gateway's. Returns the bytes that came from outside."""
        counter = "cat", "/sys/class/net/other/statistics/rx_bytes"
        before = int(self.acme.run(*counter).stdout)
        for host in self.hosts:
            check_udp(host, self.acme, HOST)
            check_tcp(host, self.acme, HOST)
        return int(self.acme.run(*counter).stdout) - before

    def check_refused(self, pe, reason, node, source, destination):
        """Datagrams reach the PE's workers, and end there."""
        before = pe.drops().get(reason, 0)
        with open_socket(node, kind=socket.SOCK_DGRAM) as sender:
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_TRANSPARENT, 1)
            sender.bind((source, 0))

            def refused():
                sender.sendto(b"anybody?", (destination, 9))
                return pe.drops().get(reason, 0) > before

            wait_for(refused, f"a drop as {reason}")


def test_a_block_uses_the_upstream_only_if_allowed_and_only_while_it_has_no_rule(network):
    homes = Homes(network)
    access, gateway = homes.pes
    for pe in homes.pes:
        pe.start(homes.config(pe))
    homes.set_session(up=True)
    access.wait_for_rule("0.0.0.0/0", OTHER, "installed")
    wait_for(lambda: "via 10.3.0.2" in homes.internet.ip(f"route show {BLOCK}"), "the other home")

    homes.set_session(up=False)
    for pe, host in zip(homes.pes, homes.hosts, strict=True):
        assert not udp_passes(host, homes.acme, HOST, patience=0.1)
        homes.check_refused(pe, "no-rule", host, pe.site.host, HOST)

    homes.reload(FALLBACK)
    assert homes.check_traffic() > 400_000
    for pe in homes.pes:
        pe.daemon.wait_for_log(f"warning: a fallback lets {BLOCK} ride")
        pe.daemon.wait_for_log(f"warning: {BLOCK} falls back: 256 of its addresses")

    homes.set_session(up=True)
    assert homes.check_traffic() < 50_000
    for pe in homes.pes:
        pe.daemon.wait_for_log(f"{BLOCK} needs its fallback no longer")
    homes.check_refused(gateway, "source-not-local", homes.internet, HOST, SITES[0].host)

    # The customer is gone altogether, and the Internet sends its block to an aggregate of ours.
    homes.set_session(up=False)
    homes.internet.ip(f"route add {HOST}/32 via 10.2.0.1")
    for node, source in (
        *zip(homes.hosts, (s.host for s in SITES), strict=True),
        (homes.internet, "8.8.8.8"),
    ):
        homes.check_refused(gateway, "no-rule", node, source, HOST)
    assert "ttl-exceeded" not in gateway.drops()
    homes.internet.ip(f"route delete {HOST}/32")
    check_udp(homes.hosts[0], homes.acme, HOST)

    homes.reload("")
    homes.check_refused(access, "no-rule", homes.hosts[0], SITES[0].host, HOST)

    # A block that was learnt, and is in no config, is named when it loses its authorisation.
    homes.set_session(up=True)
    access.reload(homes.config(access, signed=False))
    access.daemon.wait_for_log(
        f"the local block {BLOCK} under {OWN} has gone from valid to not-found"
    )
