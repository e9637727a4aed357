"""TCP and UDP between nodes, with every byte compared. Ping would miss a bad checksum."""

import contextlib
import ctypes
import os
import random
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from kit.process import wait_for

CLONE_NEWNET = 0x40000000
TIMEOUT = 60
_payloads = random.Random(46)


def _enter(namespace):
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), CLONE_NEWNET) != 0:
        raise OSError(os.strerror(ctypes.get_errno()))


@contextlib.contextmanager
def inside(node):
    """The sockets, threads and processes that this thread makes meanwhile are the node's."""
    namespace = Path("/run/netns", node.namespace)  # Its name, or a whole path.
    with open("/proc/thread-self/ns/net") as own, namespace.open() as other:
        _enter(other)
        try:
            yield
        finally:
            _enter(own)


def open_socket(node, family=socket.AF_INET, kind=socket.SOCK_STREAM, protocol=0):
    """A socket in the node's namespace."""
    with inside(node):
        made = socket.socket(family, kind, protocol)
    made.settimeout(TIMEOUT)
    return made


def family_of(address):
    return socket.AF_INET6 if ":" in address else socket.AF_INET


class Connection(contextlib.ExitStack):
    """A TCP connection from `client` to `address`, which is one of `server`'s."""

    def __init__(self, client, server, address, source=None):
        super().__init__()
        with open_socket(server, family_of(address)) as listener:
            listener.bind((address, 0))
            listener.listen()
            near = self.enter_context(open_socket(client, family_of(address)))
            if source:
                near.bind((source, 0))
            near.connect(listener.getsockname())
            far = self.enter_context(listener.accept()[0])
        far.settimeout(TIMEOUT)
        self.ends = (near, far)
        self.source = far.getpeername()[0]

    def check(self, size=200_000):
        """Sends `size` random bytes each way."""
        for sender, receiver in (self.ends, self.ends[::-1]):
            check_stream(sender, receiver, size)


def check_stream(sender, receiver, size):
    """Random bytes that go into one socket come out of the other."""
    payload = _payloads.randbytes(size)
    with ThreadPoolExecutor(1) as thread, receiver.makefile("rb") as stream:
        sent = thread.submit(sender.sendall, payload)
        intact = stream.read(size) == payload
        sent.result()
    assert intact, "TCP delivered other bytes than were sent"


def check_tcp(client, server, address, size=200_000, source=None):
    with Connection(client, server, address, source) as connection:
        connection.check(size)


def udp_passes(client, server, address, size=1000, patience=0.5):
    """True if one datagram gets to `address` and back. One that arrives changed is a failure."""
    kind = (family_of(address), socket.SOCK_DGRAM)
    with open_socket(server, *kind) as far, open_socket(client, *kind) as near:
        far.bind((address, 0))
        target = far.getsockname()
        for sender, receiver in ((near, far), (far, near)):
            payload = _payloads.randbytes(size)
            receiver.settimeout(patience)
            try:
                sender.sendto(payload, target)
                received, target = receiver.recvfrom(65535)
            except OSError:  # A timeout, or no route.
                return False
            assert received == payload, "UDP delivered other bytes than were sent"
    return True


def check_udp(client, server, address, size=1000):
    """Waits until a datagram gets there and back."""
    wait_for(lambda: udp_passes(client, server, address, size), f"UDP to {address}")
