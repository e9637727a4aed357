"""A TCP connection lives through each kind of hang, at the default settings.

n1 ---- pe1 ---- p ---- main ---- n2
                 '----- twin -----'

Beside each of the two PEs, BIRD offers their mapping prefix to p by OSPF, and n1's block to n2 by
BGP. Both prefer `main`.
"""

import json

from bgp.rig import Bird
from kit.pe import table
from kit.process import wait_for
from kit.topology import SITES, Edge, excepted_rules
from kit.traffic import Connection, check_udp
from stall import frozen, janitor_in, stalled, stalled_loop

NEAR, FAR = SITES
TIMERS = "connect delay time 1; connect retry time 1; error wait time 1, 1;"
OSPF_LINK = 'interface "{name}" {{ type ptp; hello 1; dead 40; cost {cost}; }};'
CORE = """
router id 10.255.0.9;
protocol kernel {{ ipv6 {{ export all; }}; }}
protocol ospf v3 {{ ipv6; area 0 {{ {links} }}; }}
"""
# With a scan so rare that only Linux's notifications can explain a withdrawal.
BESIDE = """
router id 10.255.0.{number};
protocol kernel {{ kernel table 464; learn; scan time 600; ipv4; }}
protocol kernel {{ kernel table 464; learn; scan time 600; ipv6 {{ preference 200; }}; }}
protocol ospf v3 {{ ipv6 {{ export where source = RTS_INHERIT; }}; area 0 {{ {link} }}; }}
protocol bgp {{
  local as 64500; neighbor 10.0.{number}.2 as 64496; {timers}
  ipv4 {{ import none; export all; }};
}}
"""
CUSTOMER = "router id 10.255.0.8;\nprotocol kernel { ipv4 { export all; }; }\n"
CUSTOMER_SESSION = """
protocol bgp {{
  local as 64496; neighbor 10.0.{number}.1 as 64500; {timers}
  ipv4 {{ import all; export none; preference {preference}; }};
}}
"""


class Twins:
    def __init__(self, network, more=""):
        self.p = network.node("p", router=True)
        self.n1, self.n2 = network.node("n1"), network.node("n2")
        self.n2.sysctl("net.ipv4.conf.all.rp_filter=0", "net.ipv4.conf.default.rp_filter=0")
        ingress = Edge(network, "pe1", 1, NEAR)
        self.main, self.twin = Edge(network, "main", 2, FAR), Edge(network, "twin", 3, FAR)
        for pe in (ingress, self.main, self.twin):
            pe.join_core(self.p)
            pe.setup.append(f"route add 2001:db8::/32 via 2001:db8:{pe.number}::2")
        ingress.join_customer(self.n1)
        self.n1.ip(f"address add {NEAR.host}/24 dev eth0", f"route add default via {ingress.ipv4}")
        self.p.ip(f"route add {NEAR.mapping_prefix} via {ingress.ipv6}")
        self.n2.ip(f"address add {FAR.host} dev lo")
        ingress.start(excepted_rules(NEAR, FAR))

        links, customer = "", CUSTOMER
        for pe, cost in ((self.main, 10), (self.twin, 20)):
            name, number = pe.node.name, pe.number
            pe.add_port("customer", "customer", self.n2, name, f"10.0.{number}.1/30")
            pe.setup.append(f"route add {FAR.block} via 10.0.{number}.2")
            self.n2.ip(f"address add 10.0.{number}.2/30 dev {name}")
            if more:
                pe.node.sysctl("net.ipv6.route.gc_interval=1")
            pe.start(excepted_rules(FAR, NEAR) + more)
            link = OSPF_LINK.format(name="core", cost=10)
            Bird(pe.node, BESIDE.format(number=number, link=link, timers=TIMERS))
            links += OSPF_LINK.format(name=name, cost=cost)
            customer += CUSTOMER_SESSION.format(number=number, timers=TIMERS, preference=100 - cost)
        Bird(self.p, CORE.format(links=links))
        Bird(self.n2, customer)

    def paths(self):
        """The PEs by which the core reaches the customer, and the customer n1."""
        asked = (self.p, "-6", FAR.mapping_prefix), (self.n2, "-4", NEAR.block)
        listings = (node.run("ip", family, "-j", "route", "show", to) for node, family, to in asked)
        return [route["dev"] for each in listings for route in json.loads(each.stdout)]

    def wait_for_paths(self, *names):
        wait_for(lambda: self.paths() == list(names), f"the traffic to go by {names}", 60)


def test_tcp_lives_through_a_frozen_process_a_stalled_worker_and_a_stalled_loop(network):
    lab = Twins(network)
    daemon = lab.main.daemon
    lab.wait_for_paths("main", "main")
    check_udp(lab.n1, lab.n2, FAR.host)
    hangs = {
        "process": lambda: frozen(daemon.popen.pid),
        "worker": lambda: stalled(daemon, 0),
        "loop": lambda: stalled_loop(daemon),
    }
    with Connection(lab.n1, lab.n2, FAR.host) as connection:
        for name, hang in hangs.items():
            before = sum(lab.twin.outcomes().values())
            with hang():
                if name != "loop":
                    connection.check()  # It can end only by way of the twin.
                lab.wait_for_paths("twin", "twin")
                connection.check()
            assert sum(lab.twin.outcomes().values()) > before
            lab.wait_for_paths("main", "main")
            connection.check()


def test_the_igp_loses_an_expired_prefix(network):
    """Remote blocks cannot expire, so here the customer prefers the twin from the start."""
    lab = Twins(network, table("virtual-interface", prefix_lifetime_seconds=1))
    lab.wait_for_paths("main", "main")
    lab.n2.ip(f"route add {NEAR.host} via 10.0.3.1")
    check_udp(lab.n1, lab.n2, FAR.host)
    with Connection(lab.n1, lab.n2, FAR.host) as connection:
        with frozen(janitor_in(lab.main.node), lab.main.daemon.popen.pid):
            lab.wait_for_paths("twin", "main")
            connection.check()
        lab.wait_for_paths("main", "main")
        connection.check()
