"""Upgrades, changes, crashes and hangs under systemd, with PCI NICs."""

import contextlib
import itertools
import socket
import threading
import time

from kit.traffic import Connection, open_socket
from qemu import Nic
from server import CONFIG, THERE

CORE, CUSTOMER = Nic(1, queues=2), Nic(2, "e1000e")


@contextlib.contextmanager
def longest_gap(server, what):
    """Prints the longest silence in a stream of 100 datagrams a second."""
    arrivals, done = [], threading.Event()

    def stream(near, far):
        while not done.wait(0.01):
            near.sendto(b"gap", far.getsockname())
            with contextlib.suppress(BlockingIOError):
                while far.recv(10):
                    arrivals.append(time.monotonic())

    with (
        open_socket(server.n1, kind=socket.SOCK_DGRAM) as near,
        open_socket(server.n2, kind=socket.SOCK_DGRAM) as far,
    ):
        far.bind((THERE.host, 0))
        far.setblocking(False)
        thread = threading.Thread(target=stream, args=(near, far))
        thread.start()
        try:
            server.wait(lambda: arrivals, "the stream")
            yield
            since = time.monotonic()
            server.wait(lambda: arrivals[-1] > since, "the stream to go on")
        finally:
            done.set()
            thread.join()
    print(f"{what}: a gap of {max(b - a for a, b in itertools.pairwise(arrivals)):.2f} s")


def restarts(server):
    return int(server.guest.run("systemctl show -P NRestarts fourmapd").stdout)


def test_an_upgrade_a_crash_and_a_hang(boot):
    server = boot([CORE, CUSTOMER], CORE, CUSTOMER).start_far_pe()
    guest = server.guest
    server.install()
    server.prepare()
    server.start()
    server.check_forwarding()
    pages = "/sys/kernel/mm/hugepages/hugepages-2048kB"
    reserved = int(guest.run(f"cat {pages}/nr_hugepages").stdout)

    with Connection(server.n1, server.n2, THERE.host) as connection:
        # Without room for a second daemon, the first carries on.
        pid = server.pid()
        guest.run(f"echo $(({reserved} - $(cat {pages}/free_hugepages))) > {pages}/nr_hugepages")
        assert guest.run("systemctl start fourmapd-take-over", check=False).returncode != 0
        assert "hugepages are needed" in server.journal()
        assert (
            "systemctl start" in guest.run(f"fourmapd -c {CONFIG} --take-over", check=False).stderr
        )
        assert server.pid() == pid
        connection.check()

        guest.run(f"echo {2 * reserved} > {pages}/nr_hugepages")
        for command in (
            "apt-get install -y --reinstall /tmp/debs/fourmap_*.deb",
            "systemctl start fourmapd-take-over",
        ):
            pid, received = server.pid(), server.port("core")["rx_packets"]
            with longest_gap(server, command):
                guest.run(command)
            assert server.pid() != pid
            assert guest.run("pidof fourmapd").stdout.split() == [str(server.pid())]
            assert server.port("core")["rx_packets"] >= received
            connection.check()
        assert restarts(server) == 0
        server.check_both_types()

        guest.run(f"sed -i 's/^workers = .*/workers = 1/' {CONFIG}; systemctl reload fourmapd")
        assert len(server.status()["workers"]) == 1
        connection.check()

        # systemd looks after the daemon that has taken over as after one that it has started.
        for count, signal in enumerate(("STOP", "KILL"), 1):
            guest.run(f"kill -{signal} {server.pid()}")
            server.wait(lambda count=count: restarts(server) == count, "a restart")
            server.wait_for_path()
            connection.check()
