"""Two PEs with all that a take-over must keep alive. pe1 is the one that changes hands.

pe1 has pe2's blocks from BGP, and its MOAs from a cache on the core router. BIRD on n1 is its
customer, with BFD, and announces the block LEARNT.
"""

import select
import socket

from bfd.neighbours import Bird
from control.common import GOES, GOING, PE1, PE2, STAYING, STAYS, A
from kit.pe import binding, table
from kit.process import FOURMAPD, wait_for
from kit.rpki import Ca
from kit.topology import TwoPes
from kit.traffic import Connection, check_udp, open_socket
from kit.validator import Validator

LEARNT, LEARNT_HOST = "172.16.0.0/16", "172.16.0.10"
TAKEN_OVER = "has taken over"
BIRD_CONFIG = f"""
protocol bfd {{ interface "*" {{ interval 50 ms; multiplier 20; }}; }}
protocol static own {{ ipv4; route {LEARNT} unreachable; }}
protocol bgp edge {{
  local as 64501; neighbor 192.0.2.1 as 64500; bfd; graceful restart; error wait time 1, 1;
  connect retry time 1; connect delay time 1; debug {{ events, routes }};
  ipv4 {{ import all; export all; }};
}}
"""


def bgp(number, mapping_prefix):
    keys = {"asn": 64500, "connect_retry": 1, "graceful_restart": "full"}
    far = {"address": f"2001:db8:{3 - number}::1", "asn": 64500}
    own = table("bgp", router_id=f"10.0.0.{number}", mapping_prefix=mapping_prefix, **keys)
    return own + table("[bgp.peer]", **far) + 'name = "far"\n'


class Stage:
    def __init__(self, network, kind="xdp", cache=True):
        self.network, self.lab = network, TwoPes(network, kind, queues=2)
        lab = self.lab
        self.pe, self.control = lab.pe1, lab.pe1.control
        self.ca = Ca(network.directory / "ca")
        listing = network.directory / "bindings.txt"
        listing.write_text(f"{A} {PE1}\n{LEARNT} {PE1}\n{STAYS} {PE2}\n{GOES} {PE2}\n")
        self.ca.sign_list(listing)
        inside = "ip", "netns", "exec", lab.p.namespace
        log = network.directory / "cache.log"
        self.cache = network.enter_context(Validator(self.ca, log, inside, listen="[::]:8324"))
        lab.n1.ip(f"address add {LEARNT_HOST}/32 dev lo")
        lab.n2.ip(f"address add {GOING}/24 dev eth0")
        self.bird = Bird(lab.n1, BIRD_CONFIG)

        # pe2 never loses a MOA, so whatever pe1 lets through arrives.
        everything = binding("rpki.assertion", PE1, A, LEARNT)
        everything += binding("rpki.assertion", PE2, STAYS, GOES)
        lab.pe2.start(bgp(2, PE2) + everything + binding("local", PE2, STAYS, GOES))
        customer = {"address": "192.0.2.10", "asn": 64501, "role": "customer"}
        own = {"tals": [self.ca.tal], "repository": self.ca.repository}
        self.config = (
            bgp(1, PE1)
            + table("[bgp.peer]", **customer, **{"import": "all", "export": "all"})
            + 'name = "bird"\nbfd = { interval-ms = 50, multiplier = 20 }\n'
            + table("rpki", **({"caches": ["[2001:db8:1::2]:8324"]} if cache else own))
            + table("metrics", listen="127.0.0.1:9464")
            + table("domain", ipv4=["198.51.100.0/24"])
            + binding("local", PE1, A)
        )
        self.pe.start(self.config, wait=False) if kind == "xdp" else self.start_on_taps()
        wait_for(self.bird.up, "BFD")
        for host in (STAYING, GOING):
            check_udp(lab.n1, lab.n2, host)
        check_udp(lab.n2, lab.n1, LEARNT_HOST)
        self.wait_for_sessions()
        self.connection = network.enter_context(Connection(lab.n2, lab.n1, LEARNT_HOST))

    def start_on_taps(self):
        """The cache is reached through them, so they need their addresses before it is ready."""
        self.pe.write_config(self.config)
        self.control.start(self.pe.node, wait=False)
        wait_for(lambda: "fourmap0" in self.pe.node.ip("link show"), "the interfaces")
        self.pe.node.ip(*self.pe.setup)

    def wait_for_sessions(self):
        def settled():
            peers = self.control.show("peers") + self.lab.pe2.control.show("peers")
            return all(peer["state"] == "established" for peer in peers)

        wait_for(settled, "the BGP sessions")
        wait_for(lambda: "edge" in self.bird.ask(f"show route {STAYS}"), "BIRD's route")
        wait_for(lambda: LEARNT in self.pe.node.ip("route show"), "the route in Linux")

    def start_successor(self):
        return self.pe.node.start(FOURMAPD, "--config", self.control.path, "--take-over")

    def finish(self, successor):
        """The old daemon has gone, and the new one is the PE."""
        successor.wait_for_log(TAKEN_OVER, timeout=120)
        assert self.control.daemon.popen.wait(30) == 0
        self.control.daemon = successor

    def take_over(self):
        self.finish(self.start_successor())

    def check(self):
        """The one daemon forwards, and its neighbours have noticed no failure."""
        self.connection.check(50_000)
        assert self.control.daemon.popen.poll() is None
        wait_for(lambda: self.control.status()["state"] == "ready", "the daemon to be ready")
        assert (self.bird.up(), self.bird.failures()) == (["192.0.2.1"], 0)
        assert f"removed [sole] {STAYS}" not in self.bird.process.log()

    def watch_linux(self):
        return self.pe.node.start("ip", "monitor", "link", "address", "route", "nexthop")

    def revoke(self):
        """Returns once the running daemon has heard of it."""
        self.ca.revoke(PE2, GOES)
        wait_for(lambda: self.control.states()[GOES, PE2] != "installed", "the revocation")

    def passes_to(self, host, until):
        """Whether any datagram gets there, from now until `until()` has returned."""
        with (
            open_socket(self.lab.n1, kind=socket.SOCK_DGRAM) as near,
            open_socket(self.lab.n2, kind=socket.SOCK_DGRAM) as far,
        ):
            far.bind((host, 0))
            for _ in until():
                near.sendto(b"probe", far.getsockname())
            check_udp(self.lab.n1, self.lab.n2, STAYING)
            return bool(select.select([far], [], [], 0)[0])
