"""The stage for every fault, and the three things that must hold in each.

The fault hits pe1. pe2 takes every packet, so whatever pe1 lets through arrives. Of its blocks,
STAYS keeps its MOA, GOES loses its own during the fault, and NEVER has a rule but no MOA.
"""

import contextlib
import re
import select
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

from control.common import PE1, PE2, PE3, A, B, C, no_loss
from kit.pe import binding, table, trusting
from kit.process import wait_for
from kit.rpki import Ca
from kit.topology import TwoPes
from kit.traffic import check_udp, open_socket
from kit.validator import Validator

STAYS, NEVER, GOES = "198.51.100.0/26", "198.51.100.64/26", "198.51.100.128/25"
NEAR, STAYING, FORBIDDEN, GOING = "192.0.2.10", "198.51.100.10", "198.51.100.70", "198.51.100.200"
# In C, behind the spare port.
ASIDE = "203.0.113.10"
CORE_CACHE = "[2001:db8:1::2]:8324"
BINDINGS = ((PE1, A), (PE2, STAYS), (PE2, GOES), (PE3, C))


class Scene:
    def __init__(self, network):
        self.network, self.directory = network, network.directory
        self.lab = TwoPes(network)
        self.pe = self.lab.pe1.control
        self.lab.n2.ip(*(f"address add {host}/24 dev eth0" for host in (FORBIDDEN, GOING)))
        self.ca = Ca(self.directory / "ca")
        listing = self.directory / "bindings.txt"
        listing.write_text("".join(f"{block} {prefix}\n" for prefix, block in BINDINGS))
        self.ca.sign_list(listing)
        self.probes = []  # A sender, and a receiver that it must not reach.
        self.aside = None
        self.log_start = 0

    def add_spare_port(self, role="core", **keys):
        """The second of three, so that of two workers the second has it to itself."""
        keys = {"neighbour": "02:00:00:00:00:09", "routes": [PE3], **keys}
        spare = table("[port]", role=role, **keys) + 'name = "spare"\n'
        core = '[[port]]\nname = "core"'
        self.lab.pe1.ports = self.lab.pe1.ports.replace(core, spare + core)
        self.aside = self.socket(self.lab.n1, NEAR)

    def start_cache(self, name="cache"):
        """A validator on the core router, at CORE_CACHE."""
        inside = "ip", "netns", "exec", self.lab.p.namespace
        log = self.directory / f"{name}.log"
        return self.network.enter_context(Validator(self.ca, log, inside, listen="[::]:8324"))

    def start(self, config=None, **options):
        """By default pe1 has a validator of its own."""
        everything = binding("rpki.assertion", PE1, A) + binding("rpki.assertion", PE2, B)
        self.lab.pe2.start(everything + binding("local", PE2, B))
        rules = binding("local", PE1, A) + binding("rule", PE2, NEVER)
        domain = table("domain", ipv4=[B])  # So that AF_XDP leaves none of it to Linux.
        self.lab.pe1.start((config or trusting(self.ca)) + rules + domain, **options)
        for host in (STAYING, GOING):
            check_udp(self.lab.n1, self.lab.n2, host)
        self.forbid(FORBIDDEN)
        assert self.pe.daemon.log().count(f"{NEVER} under {PE2} is not-found") == 1
        self.log_start = len(self.pe.daemon.log())

    def socket(self, node, address):
        made = self.network.enter_context(open_socket(node, kind=socket.SOCK_DGRAM))
        made.bind((address, 0))
        made.setblocking(False)
        return made

    def forbid(self, host, both_ways=True):
        """A block that loses its rule but keeps its MOA may still send to us."""
        near, far = self.socket(self.lab.n1, NEAR), self.socket(self.lab.n2, host)
        self.probes += [(near, far), (far, near)] if both_ways else [(near, far)]

    def probe(self):
        for sender, receiver in list(self.probes):
            sender.sendto(b"forbidden", receiver.getsockname())
        for _ in range(10 if self.aside else 0):
            self.aside.sendto(b"aside", (ASIDE, 9))

    def refusals(self):
        drops = self.lab.pe1.drops()
        return [drops.get(reason, 0) for reason in ("no-rule", "source-not-authorised")]

    @contextlib.contextmanager
    def probing(self):
        """First: no packet passes on an unauthorised rule, either way, while the block runs."""
        done = threading.Event()

        def keep_on():
            while not done.wait(0.005):
                self.probe()

        with ThreadPoolExecutor(1) as thread:
            sending = thread.submit(keep_on)
            try:
                yield
            finally:
                done.set()
            sending.result()
        self.probe()
        check_udp(self.lab.n1, self.lab.n2, STAYING)  # It follows the probes on the same path.
        leaks = select.select([receiver for _, receiver in self.probes], [], [], 0)[0]
        assert not leaks, f"unauthorised packets reached {[end.getsockname() for end in leaks]}"
        assert all(self.refusals()), "the probes did not reach the workers"

    @contextlib.contextmanager
    def traffic(self):
        """Second: besides, traffic that is not concerned loses no packet."""
        with self.probing(), no_loss(self.lab.n1, self.lab.n2, STAYING):
            yield

    def expect_complaints(self, *patterns):
        """Third: these warnings and errors, once each and in this order, and no others."""
        lines = re.findall(r"(?:warning|error): (.*)", self.pe.daemon.log()[self.log_start :])
        assert len(lines) == len(patterns) and all(map(re.search, patterns, lines)), lines

    def wait_for_log(self, text, **options):
        self.pe.daemon.wait_for_log(text, **options)

    def forwards(self, host):
        """By the workers' table."""
        return '"forwarded"' in self.pe.ctl("explain", NEAR, host, "--json", check=False).stdout

    def wait_until_stopped(self, both_ways=True):
        wait_for(lambda: not self.forwards(GOING), "the rule to go")
        self.forbid(GOING, both_ways)

    def revoke(self):
        self.ca.revoke(PE2, GOES)
        self.wait_until_stopped()
