"""Network namespaces without names, so that none can outlive the benchmark."""

import contextlib
import ctypes
import os
from collections.abc import Iterator
from pathlib import Path

from control import wire

CLONE_NEWNET = 0x40000000
OWN = "/proc/thread-self/ns/net"
LIBC = ctypes.CDLL(None, use_errno=True)


def check(result: int) -> None:
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextlib.contextmanager
def returning() -> Iterator[None]:
    with open(OWN) as before:
        try:
            yield
        finally:
            check(LIBC.setns(before.fileno(), CLONE_NEWNET))


class Namespace(contextlib.ExitStack):
    def __init__(self) -> None:
        super().__init__()
        with returning():
            check(LIBC.unshare(CLONE_NEWNET))
            self.descriptor = os.open(OWN, os.O_RDONLY)
            self.callback(os.close, self.descriptor)
            Path("/proc/sys/net/ipv4/ip_forward").write_text("0")
            Path("/proc/sys/net/ipv6/conf/all/forwarding").write_text("1")
            Path("/proc/sys/net/ipv6/conf/default/accept_dad").write_text("0")
            wire.ip("link set lo up")

    @property
    def path(self) -> str:
        """What `ip` takes in place of a name."""
        return f"/proc/{os.getpid()}/fd/{self.descriptor}"

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """The sockets, threads and processes that this thread makes meanwhile stay in here."""
        with returning():
            check(LIBC.setns(self.descriptor, CLONE_NEWNET))
            yield

    def ip(self, *lines: str) -> None:
        with self.entered():
            wire.ip(*lines)
