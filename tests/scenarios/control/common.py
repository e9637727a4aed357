"""What the control plane's scenarios share."""

import contextlib
import ipaddress
import os
import re
import socket
import threading
import urllib.parse
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from demo import packets
from kit.pe import binding, table
from kit.process import run, wait_for
from kit.repositories import ServedCa
from kit.traffic import check_udp, open_socket, udp_passes
from kit.validator import Validator

PE1, PE2, PE3 = (f"2001:db8:{number}00::/40" for number in (1, 2, 3))
A, B, C = "192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24"
# The two halves of B, and a host in each.
STAYS, GOES = "198.51.100.0/25", "198.51.100.128/25"
STAYING, GOING = "198.51.100.10", "198.51.100.200"


def free_port():
    """For a server that cannot take port 0, or that must come back on the same port."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def get(address, path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{address}{path}", timeout=30) as response:
        return response.read().decode()


def caches(*addresses, **keys):
    return table("rpki", caches=addresses, **keys)


def sources(pe):
    return [source["state"] for source in pe.status()["rpki"]["sources"]]


def browse(pe, directory, **query):
    """The status page as a browser has drawn it, and the cells of its tables."""
    options = ["--headless", "--dump-dom", "--virtual-time-budget=3000", "--no-proxy-server"]
    # The browser is to talk to the daemon and to nobody else.
    options.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options += ["--no-sandbox"] if os.geteuid() == 0 else []
    url = f"http://{pe.metrics_address()}/?{urllib.parse.urlencode(query)}"
    page = run("chromium", *options, f"--user-data-dir={directory / 'browser'}", url).stdout
    assert 'class="ready"' in page
    assert "<img" not in page
    tables = re.findall(r'<table id="(\w+)">(.*?)</table>', page)
    return page, {name: re.findall("<td>(.*?)</td>", rows) for name, rows in tables}


def installed(pe):
    return {rule for rule, state in pe.states().items() if state == "installed"}


def wait_for_rules(pe, *rules):
    wait_for(lambda: installed(pe) == set(rules), f"exactly the rules {rules}")


def write_capture(path, pairs):
    """One UDP packet, as raw IP, for each source and destination."""
    return packets.write(path, [packets.packet(*pair, packets.UDP, b"") for pair in pairs])


def tunnel_destinations(path):
    """The outer destination for each inner one, in a capture that fourmapd wrote."""
    tunnelled = (packet for packet in packets.read(path) if packet[0] >> 4 == 6)
    return {packets.ends(each[40:])[1]: ipaddress.IPv6Address(each[24:40]) for each in tunnelled}


@contextlib.contextmanager
def no_loss(client, server, address):
    """Sends numbered datagrams for as long as the block runs. Each must arrive."""
    burst, done = 16, threading.Event()

    def send(near, far):
        sent = 0
        while not done.wait(0.001):
            batch = {number.to_bytes(8) for number in range(sent, sent + burst)}
            for datagram in batch:
                near.send(datagram)
            assert {far.recv(100) for _ in batch} == batch
            sent += burst
        return sent

    with (
        open_socket(server, kind=socket.SOCK_DGRAM) as far,
        open_socket(client, kind=socket.SOCK_DGRAM) as near,
        ThreadPoolExecutor(1) as thread,
    ):
        far.bind((address, 0))
        far.settimeout(20)
        near.connect(far.getsockname())
        sending = thread.submit(send, near, far)
        try:
            yield
        finally:
            done.set()
        assert sending.result() > 0


def child_of(pe):
    pid = pe.daemon.popen.pid
    return int(Path(f"/proc/{pid}/task/{pid}/children").read_text())


def start(lab, first, second):
    lab.pe1.start(first + binding("local", PE1, A))
    lab.pe2.start(second + binding("local", PE2, STAYS, GOES))
    check_udp(lab.n1, lab.n2, STAYING)


def wait_until_stopped(lab):
    wait_for(lambda: (GOES, PE2) not in lab.pe1.control.states(), "the rule to go")
    assert not udp_passes(lab.n1, lab.n2, GOING)


def fetching_validator(lab, directory, stack, *bindings):
    """Runs one on the core router, and returns the CA from which it fetches."""
    ca = stack.enter_context(ServedCa(directory / "ca"))
    for prefix, block in bindings:
        ca.sign(prefix, block)
    # The web server must listen in the router's namespace.
    with open_socket(lab.p) as inner:
        inner.bind(ca.web.server_address)
        inner.listen()
        os.dup2(inner.fileno(), ca.web.fileno())
    fetching = {"repository": None, "cache": directory / "cache", "refresh": "1s"}
    trust = {"https_ca_file": ca.tls_certificate, "listen": "[::]:8324"}
    inside = ("ip", "netns", "exec", lab.p.namespace)
    stack.enter_context(Validator(ca, directory / "serve.log", inside, **fetching, **trust))
    return ca


def stayrtr_versions():
    """The versions of RTR that it and its rtrdump speak. Release 0.6 took version 2 out."""
    return range(2 if " 0.6" in run("stayrtr", "-version").stdout else 3)
