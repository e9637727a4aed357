"""Too many clients, and those that ask too much or nothing, are turned away."""

import json
import resource
import socket

import pytest
from control.common import PE1, A, get
from kit import rtr
from kit.links import send_until_closed
from kit.pe import table
from kit.process import capped
from kit.rpki import Ca
from kit.validator import Validator


def test_clients_of_the_socket_and_of_the_metrics(start, stack):
    pe = start(table("metrics", listen="127.0.0.1:0"))

    def connect(request=b""):
        link = stack.enter_context(socket.socket(socket.AF_UNIX))
        link.settimeout(30)
        link.connect(str(pe.socket))
        link.sendall(request)
        return stack.enter_context(link.makefile())

    assert "less than 16384 bytes" in connect(b" " * 16384).readline()
    traces = [connect(b'{"version": 1, "command": "trace"}\n').readline() for _ in range(9)]
    assert "8 traces and captures" in json.loads(traces.pop())["error"]
    assert all("watching" in line for line in traces)
    silent = [connect() for _ in range(65)]
    assert silent[0].readline() == ""
    assert "the oldest of 64 clients is dropped" in pe.daemon.log()

    host, port = pe.metrics_address().split(":")
    with socket.create_connection((host, int(port)), 30) as link:
        send_until_closed(link, b"GET /" + b"a" * 65536)
    assert "fourmap_ready 1" in get(pe.metrics_address(), "/metrics")


@pytest.fixture
def many_descriptors():
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (2048, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, before)


def test_clients_of_a_validator(tmp_path, many_descriptors, stack):
    ca = Ca(tmp_path / "ca")
    ca.sign(PE1, A)
    validator = stack.enter_context(Validator(ca, tmp_path / "serve.log", prefix=capped(256)))

    def connect():
        return stack.enter_context(socket.create_connection(validator.address().split(":"), 30))

    def is_served(link):
        link.sendall(rtr.RESET_QUERY)
        return link.recv(4096).startswith(rtr.CACHE_RESPONSE[:2])

    clients = [connect() for _ in range(1000)]
    assert connect().recv(1) == b""
    validator.wait_for_log("is refused: there are 1000 already")
    assert is_served(clients[0]) and is_served(clients[-1])
    clients[1].shutdown(socket.SHUT_WR)
    assert clients[1].recv(1) == b""
    assert is_served(connect())
