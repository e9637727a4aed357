"""TCP connections on which a scenario plays the peer."""

import socket
import time

import pytest


def prompt(link):
    """Makes each write arrive before it returns. Nagle's algorithm would hold a short one back
    until the last is acknowledged, for up to 40 ms, in which a fake clock goes far."""
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link


def send_until_closed(link, data):
    deadline = time.monotonic() + 60
    with pytest.raises(ConnectionError):
        while time.monotonic() < deadline:
            link.sendall(data)
