"""Source checks, ACLs and policers on live PEs, with real TCP."""

import contextlib
import json
import select
import socket
import threading
import time

import pytest
from kit.process import FOURMAPCTL, wait_for
from kit.topology import SITES, TwoPes, excepted_rules
from kit.traffic import Connection, check_tcp, check_udp, open_socket, udp_passes
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

HERE, THERE = SITES
CUSTOMER = 'name = "customer"\n'
FORWARDING = {"argnames": "forwarding", "argvalues": ["translation", "encapsulation"]}


class Lab(TwoPes):
    """pe1's customer port takes more keys at each reload."""

    def start(self, forwarding="both", more=""):
        self.rules, self.plain_ports = excepted_rules(*SITES, forwarding), self.pe1.ports
        super().start(forwarding, more)
        self.more = more
        check_udp(self.n1, self.n2, THERE.host)
        return self

    def reload(self, keys="", acl=None, default="permit", **options):
        self.pe1.ports = self.plain_ports.replace(CUSTOMER, f"{CUSTOMER}{keys}\n")
        rest = f'[[acl]]\nname = "edge"\ndefault = "{default}"\nentries = [{acl}]\n' if acl else ""
        self.pe1.write_config(f"{self.more}\n{self.rules}{rest}")
        return self.pe1.control.ctl("reload", **options)

    def wait_for_drop(self, reason, send):
        before = self.pe1.drops().get(reason, 0)
        send()
        wait_for(lambda: self.pe1.drops().get(reason, 0) > before, reason)


def cannot_connect(client, server, address, port=0, source=""):
    with open_socket(server) as listener, open_socket(client) as near:
        listener.bind((address, port))
        listener.listen()
        near.bind((source, 0))
        near.settimeout(0.3)
        with pytest.raises(socket.timeout):
            near.connect(listener.getsockname())


@contextlib.contextmanager
def busy(connection):
    """Keeps TCP flowing, and fails if it ends."""
    stop, failures = threading.Event(), []

    def flow():
        try:
            while not stop.wait(0.002):
                connection.check(2000)
        except Exception as failure:
            failures.append(failure)

    thread = threading.Thread(target=flow)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
    assert not failures


def test_one_customer_cannot_forge_anothers_address(network):
    lab, other = Lab(network), network.node("other")
    lab.pe1.add_port("other", "customer", other, "eth0", "192.0.2.129/25")
    other.ip("address add 192.0.2.130/25 dev eth0", "route add default via 192.0.2.129")
    lab.n1.ip("address add 192.0.2.130/32 dev lo", "address add 203.0.113.9/32 dev lo")
    lab.start().reload('source-check = "strict"')

    def forge(source):
        return lambda: cannot_connect(lab.n1, lab.n2, THERE.host, source=source)

    check_tcp(lab.n1, lab.n2, THERE.host)
    check_tcp(other, lab.n2, THERE.host)
    lab.wait_for_drop("source-check", forge("192.0.2.130"))

    # Nor does Linux get to forward what is forged from outside the local blocks.
    link = Ether(src=lab.n1.mac("eth0"), dst=lab.pe1.node.mac("customer"))
    with open_socket(lab.n1, socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.bind(("eth0", 0))
        frame = bytes(link / IP(src="203.0.113.9", dst="192.0.2.131") / UDP())
        lab.wait_for_drop("source-not-local", lambda: wire.send(frame))

    def verdict():
        words = "explain", "192.0.2.130", THERE.host, "--port", "customer", "--json"
        return json.loads(lab.pe1.control.ctl(*words).stdout)["name"]

    # A backup route makes it the customer's own too. Answers still take the best one.
    backup = f"192.0.2.128/25 via {HERE.host} dev customer metric 100"
    lab.pe1.node.ip(f"route add {backup}")
    wait_for(lambda: verdict() == "encapsulated", "the backup route")
    check_tcp(other, lab.n2, THERE.host)
    lab.pe1.node.ip(f"route delete {backup}")
    wait_for(lambda: verdict() == "source-check", "its end")

    lab.reload('source-check = ["192.0.2.128/25"]')
    assert verdict() == "encapsulated"
    lab.wait_for_drop("source-check", forge(HERE.host))


@pytest.mark.parametrize(**FORWARDING)
def test_acls_hold_in_both_directions_and_for_fragments(network, forwarding):
    lab = Lab(network).start(forwarding)
    deny = """{ action = "deny", protocol = "tcp", destination-port = 25 },
              { action = "deny", protocol = "udp", destination-port = "11211" }"""
    with Connection(lab.n1, lab.n2, THERE.host) as bystander, busy(bystander):
        for _ in range(3):
            lab.reload()
            lab.reload('acl-in = "edge"\nacl-out = "edge"\nsource-check = "strict"', deny)
    assert lab.pe1.drops() == {}, "a reload loses no packet"

    trace = lab.pe1.node.start(
        FOURMAPCTL, "--socket", lab.pe1.control.socket, "trace", "--reason", "acl-out", "-n", 1
    )
    trace.wait_for_log("Watching")
    lab.wait_for_drop("acl-in", lambda: cannot_connect(lab.n1, lab.n2, THERE.host, 25))
    lab.wait_for_drop("acl-out", lambda: cannot_connect(lab.n2, lab.n1, HERE.host, 25))
    trace.wait_for_log("circuit customer (out), ACL edge, entry 1")
    check_tcp(lab.n2, lab.n1, HERE.host)
    words = "explain", HERE.host, THERE.host, "--protocol", "UDP", "--destination-port", 11211
    assert "ACL edge, entry 2" in lab.pe1.control.ctl(*words).stdout

    before = lab.pe1.drops()["acl-in"]
    with open_socket(lab.n1, kind=socket.SOCK_DGRAM) as sender:
        sender.sendto(bytes(4000), (THERE.host, 11211))
    wait_for(lambda: lab.pe1.drops()["acl-in"] == before + 3, "all three fragments to be dropped")
    assert not udp_passes(lab.n1, lab.n2, THERE.host, size=4000)
    lab.reload('acl-in = "edge"', f'{{ action = "permit", fragments = true }}, {deny}')
    check_udp(lab.n1, lab.n2, THERE.host, size=4000)

    refused = lab.reload('acl-in = "egde"', deny, check=False)
    assert 'no [[acl]] is named "egde"' in refused.stderr
    lab.wait_for_drop("acl-in", lambda: cannot_connect(lab.n1, lab.n2, THERE.host, 25))


@pytest.mark.parametrize(**FORWARDING)
def test_the_dscp_of_tcp_is_cleared_or_set(network, forwarding):
    lab = Lab(network).start(forwarding)

    def arrives_with():
        watcher = open_socket(lab.n2, kind=socket.SOCK_RAW, protocol=socket.IPPROTO_TCP)
        with watcher, open_socket(lab.n2) as listener, open_socket(lab.n1) as client:
            listener.bind((THERE.host, 0))
            listener.listen()
            client.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 46 << 2)
            client.connect(listener.getsockname())
            packets = iter(lambda: IP(watcher.recv(2000)), None)
            return next(p.tos >> 2 for p in packets if p.sport == client.getsockname()[1])

    assert arrives_with() == 46
    lab.reload("trust-dscp = false")
    assert arrives_with() == 0
    lab.reload('trust-dscp = false\nacl-in = "edge"', '{ action = "permit", set-dscp = 10 }')
    assert arrives_with() == 10
    check_tcp(lab.n1, lab.n2, THERE.host)


@pytest.mark.parametrize(
    ("keys", "acl"),
    [
        ('police-in = "16M"\npolice-out = "16M"', None),
        ('acl-in = "edge"\nacl-out = "edge"', '{ action = "permit", police = "16M" }'),
    ],
    ids=["circuit", "acl"],
)
def test_tcp_on_two_workers_gets_no_more_than_the_rate(network, keys, acl):
    lab = Lab(network, queues=2).start(more="[dataplane]\nworkers = 2")
    lab.reload(keys, acl)
    size, flows, rate, burst = 250_000, 4, 2_000_000, 40_000
    with contextlib.ExitStack() as stack:
        connections = [
            stack.enter_context(Connection(lab.n1, lab.n2, THERE.host)) for _ in range(flows)
        ]
        for sender, receiver in ((0, 1), (1, 0)):
            before, started = lab.pe1.drops().get("policed", 0), time.monotonic()
            for each in connections:
                threading.Thread(target=each.ends[sender].sendall, args=[bytes(size)]).start()
            for each in connections:
                assert each.ends[receiver].makefile("rb").read(size) == bytes(size)
            assert size * flows <= rate * (time.monotonic() - started) + burst
            assert lab.pe1.drops()["policed"] > before


@contextlib.contextmanager
def access_port(switch, vlan):
    """Joins `access` to one VLAN of `trunk`. A packet socket gets frames without their tags."""
    stop = threading.Event()

    def open_wire(name):
        wire = open_socket(switch, socket.AF_PACKET, socket.SOCK_RAW)
        wire.bind((name, 3))  # All EtherTypes.
        return wire

    def relay():
        while not stop.is_set():
            for wire in select.select([access, trunk], [], [], 0.05)[0]:
                frame = wire.recv(2000)
                if wire is trunk:
                    access.send(frame)
                else:
                    trunk.send(frame[:12] + (0x8100 << 16 | vlan).to_bytes(4, "big") + frame[12:])

    with open_wire("access") as access, open_wire("trunk") as trunk:
        thread = threading.Thread(target=relay)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def test_four_thousand_circuits_on_one_port(network):
    lab, switch, host = Lab(network), network.node("switch"), network.node("host")
    lab.pe1.add_port("trunk", "customer", switch, "trunk", "10.9.9.1/24")
    network.link(switch, "access", host, "eth0")
    host.ip(
        "address add 192.0.2.200/32 dev eth0",
        f"neighbour add 10.9.9.1 lladdr {lab.pe1.node.mac('trunk')} dev eth0",
        "route add default via 10.9.9.1 dev eth0 onlink",
    )
    lab.start()
    untagged, mac = lab.plain_ports, host.mac("eth0")

    def load(rate, acl='{ action = "deny", protocol = "tcp", destination-port = 25 }'):
        lab.plain_ports = untagged
        for vlan in range(1, 4001):
            route = "192.0.2.200/32" if vlan == 3000 else f"10.{vlan // 256}.{vlan % 256}.0/28"
            lab.plain_ports += (
                f'[[port.vlan]]\nid = {vlan}\nrole = "customer"\nname = "customer {vlan}"\n'
                f'source-check = "strict"\nacl-in = "edge"\npolice-in = "{rate}"\n'
                f'[[port.next-hop]]\nvlan = {vlan}\nneighbour = "{mac}"\nroutes = ["{route}"]\n'
            )
        return lab.reload(acl=acl).stdout

    load("1G")
    with access_port(switch, 3000):
        with Connection(host, lab.n2, THERE.host) as connection, busy(connection):
            before = lab.pe1.drops()
            load("2G")
            assert "port.vlan" not in load("2G", '{ action = "deny", protocol = "udp" }')
        assert lab.pe1.drops() == before
        lab.wait_for_drop("acl-in", lambda: udp_passes(host, lab.n2, THERE.host, patience=0.1))
    with access_port(switch, 3001):
        lab.wait_for_drop("source-check", lambda: cannot_connect(host, lab.n2, THERE.host))


def test_a_flood_of_expired_packets_does_not_break_path_mtu_discovery(network):
    lab = Lab(network, core_mtu=1400).start("encapsulation")
    flood = 'while True: s.sendto(b"x", ("198.51.100.10", 9))'
    lab.n1.start(
        "python3",
        "-c",
        f"import socket; s = socket.socket(type=socket.SOCK_DGRAM); s.setsockopt(0, 2, 1)\n{flood}",
    )

    def limited():
        return lab.pe1.control.status()["packets"]["events"]["icmp-limited"]

    wait_for(lambda: limited() > 1000, "the flood")
    for _ in range(10):
        for host in (lab.n1, lab.n2):
            host.ip("route flush cache")
        check_tcp(lab.n1, lab.n2, THERE.host, size=10_000)
        assert "mtu 1360" in lab.n1.ip(f"route get {THERE.host}")
