"""Two PEs, of which the first is reloaded while traffic crosses its other ports."""

import contextlib
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from kit.pe import table
from kit.topology import SITES, TwoPes, excepted_rules
from kit.traffic import Connection, check_udp, open_socket

HERE, THERE = SITES
# Enough that every worker of a port gets some.
SOURCES = [f"{HERE.network}.{last}" for last in range(20, 36)]
NEWCOMER, ITS_GATEWAY = f"{HERE.network}.130", f"{HERE.network}.129"


def port(name, role="customer", **keys):
    return table("[port]", role=role, **keys) + f'name = "{name}"\n'


def workers(count, **keys):
    return table("dataplane", workers=count, **keys)


@contextlib.contextmanager
def repeating(step):
    """Runs `step` again and again while the block does, and once more after it."""
    done = threading.Event()

    def keep_on():
        while not done.is_set():
            step()
        step()

    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(keep_on)
        try:
            yield
        finally:
            done.set()
        running.result()


class NumberedStream(contextlib.ExitStack):
    """Datagrams between each of SOURCES and the far host, both ways. Each must arrive, and once."""

    def __init__(self, lab):
        super().__init__()
        self.far = self.bound(lab.n2, THERE.host)
        self.nears = [self.bound(lab.n1, source) for source in SOURCES]
        self.sent = 0

    def bound(self, node, address):
        made = self.enter_context(open_socket(node, kind=socket.SOCK_DGRAM))
        made.bind((address, 0))
        made.settimeout(20)
        return made

    def step(self, each=4):
        """The far host returns what it gets, so packets are under way at almost any time."""
        sent = {}
        for near in self.nears:
            sent[near] = {(self.sent + i).to_bytes(8) for i in range(each)}
            self.sent += each
            for datagram in sent[near]:
                near.sendto(datagram, self.far.getsockname())
        for _ in range(each * len(self.nears)):
            self.far.sendto(*self.far.recvfrom(100))
        for near, datagrams in sent.items():
            assert {near.recv(100) for _ in datagrams} == datagrams


class Lab(TwoPes):
    def __init__(self, network, kind="xdp", **options):
        super().__init__(network, kind, **options)
        self.network = network
        self.own_ports = self.pe1.ports
        self.n1.ip(*(f"address add {source}/32 dev eth0" for source in SOURCES))

    def start(self, more="", first=""):
        self.pe1.ports = first + self.own_ports
        self.pe1.start(f"{more}\n{excepted_rules(*SITES)}")
        self.pe2.start(excepted_rules(*SITES[::-1]))
        for source in (HERE.host, *SOURCES):  # The PE resolves each before a stream begins.
            check_udp(self.n2, self.n1, source)
        return self

    def reload(self, *flags, more="", first="", own=None, **options):
        """`first` is for ports ahead of the PE's own two, which `own` replaces."""
        self.pe1.ports = first + (own or self.own_ports)
        self.pe1.write_config(f"{more}\n{excepted_rules(*SITES)}")
        return self.pe1.control.ctl("reload", *flags, **options)

    def port_changes(self, *flags, **config):
        report = json.loads(self.reload("--json", *flags, **config).stdout)
        return [(each["port"], each["action"], *each["keys"]) for each in report["ports"]]

    def wire_newcomer(self, interface, hidden=False, node=None):
        """A further customer, on a veth of pe1. Linux leaves a `hidden` one to a DPDK device."""
        node = node or self.network.node("newcomer")
        self.network.link(self.pe1.node, interface, node, "eth0")
        node.ip(f"address add {NEWCOMER}/25 dev eth0", f"route add default via {ITS_GATEWAY}")
        self.hide(interface) if hidden else self.address_newcomers_port(interface)
        return node

    def hide(self, interface):
        self.pe1.node.ip(f"link set dev {interface} arp off")
        self.pe1.node.sysctl(f"net.ipv6.conf.{interface}.disable_ipv6=1")

    def address_newcomers_port(self, interface):
        self.pe1.node.ip(f"address replace {ITS_GATEWAY}/25 dev {interface}")

    def port_names(self):
        return [each["name"] for each in self.pe1.control.status()["ports"]]

    def open_files(self):
        return len(list(Path(f"/proc/{self.pe1.daemon.popen.pid}/fd").iterdir()))

    @contextlib.contextmanager
    def undisturbed(self):
        """A TCP connection stays busy and lives, and no numbered datagram is lost."""
        with (
            Connection(self.n1, self.n2, THERE.host) as connection,
            NumberedStream(self) as stream,
            repeating(lambda: connection.check(5000)),
            repeating(stream.step),
        ):
            yield stream
